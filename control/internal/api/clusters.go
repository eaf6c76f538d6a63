package api

import "axiomdb/control/internal/manager"

func (a *API) clusterRoutes() routes {
	return routes{
		"registerCluster": a.registerCluster,
		"listClusters":    a.listClusters,
		"getCluster":      a.getCluster,
		"updateCluster":   a.updateCluster,
		"removeCluster":   a.removeCluster,
	}
}

func (a *API) registerCluster(r *request) error {
	cluster, err := bind[manager.NewCluster](r.body)
	if err != nil {
		return err
	}
	return r.created(a.Manager.RegisterCluster(r.ctx, r.caller, cluster))
}

func (a *API) listClusters(r *request) error {
	page, err := bind[manager.PageRequest](r.query)
	if err != nil {
		return err
	}
	return r.ok(a.Manager.ListClusters(r.ctx, r.caller, page))
}

func (a *API) getCluster(r *request) error {
	return r.ok(a.Manager.GetCluster(r.ctx, r.caller, r.path["id"]))
}

func (a *API) updateCluster(r *request) error {
	patch, err := bind[manager.ClusterPatch](r.body)
	if err != nil {
		return err
	}
	return r.ok(a.Manager.UpdateCluster(r.ctx, r.caller, r.path["id"], patch))
}

func (a *API) removeCluster(r *request) error {
	return r.ok(a.Manager.RemoveCluster(r.ctx, r.caller, r.path["id"]))
}
