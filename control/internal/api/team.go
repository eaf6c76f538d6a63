package api

import "axiomdb/control/internal/manager"

func (a *API) teamRoutes() routes {
	return routes{"listTeamMembers": a.listTeamMembers, "setTeamMember": a.setTeamMember, "removeTeamMember": a.removeTeamMember}
}

func (a *API) listTeamMembers(r *request) error {
	page, err := bind[manager.PageRequest](r.query)
	if err != nil {
		return err
	}
	return r.ok(a.Manager.ListTeamMembers(r.ctx, r.caller, r.path["id"], page))
}

func (a *API) setTeamMember(r *request) error {
	seat, err := bind[manager.NewSeat](r.body)
	if err != nil {
		return err
	}
	return r.seated(a.Manager.SetTeamMember(r.ctx, r.caller, r.path["id"], seat))
}

func (r *request) seated(seat manager.Seat, err error) error {
	if seat.Joined {
		return r.created(seat, err)
	}
	return r.ok(seat, err)
}

func (a *API) removeTeamMember(r *request) error {
	return r.ok(a.Manager.RemoveTeamMember(r.ctx, r.caller, r.path["id"], r.path["user_id"]))
}
