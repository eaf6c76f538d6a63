package api

import (
	"github.com/valyala/fasthttp"

	"axiomdb/control/internal/manager"
)

func (a *API) backupRoutes() routes {
	return routes{
		"createBackup":       a.createBackup,
		"listBranchBackups":  a.listBranchBackups,
		"listProjectBackups": a.listProjectBackups,
		"getBackup":          a.getBackup,
		"deleteBackup":       a.deleteBackup,
		"downloadBackup":     a.downloadBackup,
		"restoreBackup":      a.restoreBackup,
	}
}

func (a *API) createBackup(r *request) error {
	backup, err := bind[manager.NewBackup](r.body)
	if err != nil {
		return err
	}
	work, err := a.Manager.CreateBackup(r.ctx, r.caller, r.path["id"], backup)
	if err != nil {
		return err
	}
	return finish(r, fasthttp.StatusCreated, work)
}

func (a *API) listBranchBackups(r *request) error {
	filter, err := bind[manager.BackupFilter](r.query)
	if err != nil {
		return err
	}
	return r.ok(a.Manager.ListBranchBackups(r.ctx, r.caller, r.path["id"], filter))
}

func (a *API) listProjectBackups(r *request) error {
	filter, err := bind[manager.BackupFilter](r.query)
	if err != nil {
		return err
	}
	return r.ok(a.Manager.ListProjectBackups(r.ctx, r.caller, r.path["id"], filter))
}

func (a *API) getBackup(r *request) error {
	return r.ok(a.Manager.GetBackup(r.ctx, r.caller, r.path["id"]))
}

func (a *API) deleteBackup(r *request) error {
	work, err := a.Manager.DeleteBackup(r.ctx, r.caller, r.path["id"])
	if err != nil {
		return err
	}
	return finish(r, fasthttp.StatusOK, work)
}

func (a *API) restoreBackup(r *request) error {
	restore, err := bind[manager.RestoreRequest](r.body)
	if err != nil {
		return err
	}
	inPlace, err := restore.InPlace()
	if err != nil {
		return err
	}
	if inPlace {
		work, err := a.Manager.RestoreInPlace(r.ctx, r.caller, r.path["id"], restore)
		if err != nil {
			return err
		}
		return finish(r, fasthttp.StatusOK, work)
	}
	work, err := a.Manager.RestoreAsBranch(r.ctx, r.caller, r.path["id"], restore)
	if err != nil {
		return err
	}
	return finish(r, fasthttp.StatusCreated, work)
}
