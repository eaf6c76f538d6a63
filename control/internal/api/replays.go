package api

import (
	"context"

	"github.com/valyala/fasthttp"

	"axiomdb/control/internal/manager"
)

// replays holds, by operationId, how each POST answers when it is repeated.
func (a *API) replays() map[string]replay {
	newBranch := resume(fasthttp.StatusCreated, a.Manager.ReplayBranch)
	restoredBranch := resume(fasthttp.StatusOK, a.Manager.ReplayRestoreInPlace)
	repeatedQuery := visiting(inBody, a.Manager.ReplayQuery)
	return map[string]replay{
		"createProject": resume(fasthttp.StatusCreated, a.Manager.ReplayProject),
		"createBranch":  newBranch,
		"resetBranch":   resume(fasthttp.StatusOK, a.Manager.ReplayReset),
		"createBackup":  resume(fasthttp.StatusCreated, a.Manager.ReplayBackup),
		"restoreBackup": func(r *request, earlier manager.Outcome) error {
			if r.body["slug"] != nil {
				return newBranch(r, earlier)
			}
			return restoredBranch(r, earlier)
		},
		"rotateCredentials": func(r *request, earlier manager.Outcome) error {
			rotation, err := bind[manager.Rotation](r.body)
			if err != nil {
				return err
			}
			return r.ok(a.Manager.ReplayRotation(r.ctx, r.caller, rotation, earlier))
		},
		"installExtension": func(r *request, earlier manager.Outcome) error {
			extension, err := bind[manager.NewExtension](r.body)
			if err != nil {
				return err
			}
			return r.installed(a.Manager.ReplayExtension(r.ctx, r.caller, r.path["id"], extension, earlier))
		},
		"runQuery": func(r *request, _ manager.Outcome) error { return repeatedQuery(r) },
		"extendBranch": func(r *request, earlier manager.Outcome) error {
			return r.ok(a.Manager.GetBranch(r.ctx, r.caller, earlier.ResourceID))
		},
		"addNetworkRule": func(r *request, earlier manager.Outcome) error {
			return r.created(a.Manager.ReplayNetworkRule(r.ctx, r.caller, r.path["id"], earlier))
		},
		"setTeamMember": func(r *request, earlier manager.Outcome) error {
			return r.seated(a.Manager.ReplayTeamMember(r.ctx, r.caller, r.path["id"], earlier))
		},
		"createToken": func(r *request, earlier manager.Outcome) error {
			return r.created(a.Manager.ReplayToken(r.ctx, r.caller, earlier))
		},
		"createConsoleLink": func(r *request, earlier manager.Outcome) error {
			return r.linked(a.Manager.ReplayConsoleLink(r.ctx, r.caller, earlier))
		},
		"registerCluster": func(r *request, earlier manager.Outcome) error {
			return r.created(a.Manager.GetCluster(r.ctx, r.caller, earlier.ResourceID))
		},
		"createUser": func(r *request, earlier manager.Outcome) error {
			return r.created(a.Manager.ReplayUser(r.ctx, r.caller, earlier))
		},
	}
}

// resume makes the replay of a request that waits for a job.
func resume[T any](status int, find func(context.Context, manager.Caller, manager.Outcome) (manager.Work[T], error)) replay {
	return func(r *request, earlier manager.Outcome) error {
		work, err := find(r.ctx, r.caller, earlier)
		if err != nil {
			return err
		}
		return finish(r, status, work)
	}
}
