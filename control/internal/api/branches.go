package api

import (
	"github.com/valyala/fasthttp"

	"axiomdb/control/internal/manager"
)

func (a *API) branchRoutes() routes {
	return routes{
		"createBranch": a.createBranch,
		"listBranches": a.listBranches,
		"getBranch":    a.getBranch,
		"updateBranch": a.updateBranch,
		"extendBranch": a.extendBranch,
		"resetBranch":  a.resetBranch,
		"deleteBranch": a.deleteBranch,
	}
}

func (a *API) createBranch(r *request) error {
	branch, err := bind[manager.NewBranch](r.body)
	if err != nil {
		return err
	}
	work, err := a.Manager.CreateBranch(r.ctx, r.caller, r.path["id"], branch)
	if err != nil {
		return err
	}
	return finish(r, fasthttp.StatusCreated, work)
}

func (a *API) listBranches(r *request) error {
	filter, err := bind[manager.BranchFilter](r.query)
	if err != nil {
		return err
	}
	return r.ok(a.Manager.ListBranches(r.ctx, r.caller, r.path["id"], filter))
}

func (a *API) getBranch(r *request) error {
	return r.ok(a.Manager.GetBranch(r.ctx, r.caller, r.path["id"]))
}

func (a *API) updateBranch(r *request) error {
	patch, err := bind[manager.BranchPatch](r.body)
	if err != nil {
		return err
	}
	patch.Named = r.body
	work, err := a.Manager.UpdateBranch(r.ctx, r.caller, r.path["id"], patch)
	if err != nil || !work.HasJob() {
		return r.ok(work.Resource, err)
	}
	return finish(r, fasthttp.StatusOK, work)
}

func (a *API) extendBranch(r *request) error {
	life, err := bind[manager.LifeRequest](r.body)
	if err != nil {
		return err
	}
	return r.ok(a.Manager.ExtendBranch(r.ctx, r.caller, r.path["id"], life))
}

func (a *API) resetBranch(r *request) error {
	from, err := bind[manager.CopyRequest](r.body)
	if err != nil {
		return err
	}
	work, err := a.Manager.ResetBranch(r.ctx, r.caller, r.path["id"], from)
	if err != nil {
		return err
	}
	return finish(r, fasthttp.StatusOK, work)
}

func (a *API) deleteBranch(r *request) error {
	work, err := a.Manager.DeleteBranch(r.ctx, r.caller, r.path["id"])
	if err != nil {
		return err
	}
	return finish(r, fasthttp.StatusOK, work)
}
