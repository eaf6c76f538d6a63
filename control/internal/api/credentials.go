package api

import "axiomdb/control/internal/manager"

func (a *API) credentialRoutes() routes {
	return routes{"getCredentials": a.getCredentials, "rotateCredentials": a.rotateCredentials}
}

func (a *API) getCredentials(r *request) error {
	return r.ok(a.Manager.GetCredentials(r.ctx, r.caller, r.path["id"]))
}

func (a *API) rotateCredentials(r *request) error {
	rotation, err := bind[manager.Rotation](r.body)
	if err != nil {
		return err
	}
	return r.ok(a.Manager.RotateCredentials(r.ctx, r.caller, r.path["id"], rotation))
}
