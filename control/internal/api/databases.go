package api

import (
	"context"

	"github.com/valyala/fasthttp"

	"axiomdb/control/internal/manager"
)

// databaseRoutes are those that go into a branch's database.
func (a *API) databaseRoutes() routes {
	return routes{
		"listTables":       visiting(inQuery, a.Manager.ListTables),
		"diffBranch":       visiting(inQuery, a.Manager.DiffBranch),
		"listExtensions":   visiting(inQuery, a.Manager.ListExtensions),
		"runQuery":         visiting(inBody, a.Manager.RunQuery),
		"installExtension": a.installExtension,
	}
}

func inQuery(r *request) map[string]any { return r.query }
func inBody(r *request) map[string]any  { return r.body }

// visiting makes the handler of a call that may outlast catalogTimeout once it is admitted.
func visiting[In, Out any](fields func(*request) map[string]any, admit func(context.Context, manager.Caller, string, In) (manager.Visit[Out], error)) func(*request) error {
	return func(r *request) error {
		input, err := bind[In](fields(r))
		if err != nil {
			return err
		}
		visit, err := admit(r.ctx, r.caller, r.path["id"], input)
		if err != nil {
			return err
		}
		return r.ok(visit(r.server.working))
	}
}

func (a *API) installExtension(r *request) error {
	extension, err := bind[manager.NewExtension](r.body)
	if err != nil {
		return err
	}
	return r.installed(a.Manager.InstallExtension(r.ctx, r.caller, r.path["id"], extension))
}

func (r *request) installed(work manager.Work[manager.Extension], err error) error {
	if err != nil || !work.HasJob() {
		return r.ok(work.Resource, err)
	}
	return finish(r, fasthttp.StatusCreated, work)
}
