package main

import (
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"

	"github.com/jackc/pgx/v5/pgconn"
	"golang.org/x/sync/errgroup"
)

const concurrentCreations = 6

// installation is an axiomd with a server of its own, filled with real projects.
type installation struct {
	admin, user axiomd
	projects    []project

	// logins open the user's projects: one page of them, spread evenly over the catalog.
	logins    []*pgconn.Config
	nextLogin int
}

func (r *rig) install(ctx context.Context, count, page int) (*installation, error) {
	server, err := r.startPostgres(ctx)
	if err != nil {
		return nil, fmt.Errorf("start PostgreSQL: %w", err)
	}
	in := &installation{projects: make([]project, count)}
	if in.admin, err = r.startAxiomd(ctx, server.axiomdEnvironment()); err != nil {
		return nil, err
	}
	if err := in.admin.call(ctx, http.MethodPatch, "/v1/policy", `{"api_requests_per_minute": 100000000}`, nil); err != nil {
		return nil, err
	}
	creations, creationCtx := errgroup.WithContext(ctx)
	creations.SetLimit(concurrentCreations)
	for i := range in.projects {
		creations.Go(func() (err error) {
			in.projects[i], err = in.admin.createProject(creationCtx, fmt.Sprintf("app%05d", i))
			return err
		})
	}
	if err := creations.Wait(); err != nil {
		return nil, err
	}
	if err := in.addUser(ctx, page); err != nil {
		return nil, err
	}
	// Autovacuum would do this within a minute, and the writing would otherwise go on during the runs.
	if err := execute(ctx, server.adminURL("catalog"), "ANALYZE; CHECKPOINT"); err != nil {
		return nil, err
	}
	return in, nil
}

func (in *installation) addUser(ctx context.Context, projects int) error {
	var created struct{ Token string }
	if err := in.admin.call(ctx, http.MethodPost, "/v1/users", `{"email": "user@example.com"}`, &created); err != nil {
		return err
	}
	in.user = axiomd{api: in.admin.api, token: created.Token}
	for i := range projects {
		p := in.projects[(i+1)*len(in.projects)/projects-1]
		if err := in.admin.call(ctx, http.MethodPost, "/v1/projects/"+p.ID+"/team", `{"email": "user@example.com", "role": "member"}`, nil); err != nil {
			return err
		}
		login, err := pgconn.ParseConfig(p.Credentials.DatabaseURL)
		if err != nil {
			return err
		}
		in.logins = append(in.logins, login)
	}
	return nil
}

func (in *installation) readProject(ctx context.Context) error {
	return in.admin.call(ctx, http.MethodGet, "/v1/projects/"+in.projects[rand.IntN(len(in.projects))].ID, "", nil)
}

func (in *installation) listAsAdmin(ctx context.Context) error { return in.list(ctx, in.admin) }
func (in *installation) listAsUser(ctx context.Context) error  { return in.list(ctx, in.user) }

func (in *installation) list(ctx context.Context, caller axiomd) error {
	var page struct{ Data []json.RawMessage }
	size := len(in.logins)
	if err := caller.call(ctx, http.MethodGet, fmt.Sprint("/v1/projects?limit=", size), "", &page); err != nil {
		return err
	}
	if len(page.Data) != size {
		return fmt.Errorf("the page has %d projects, not %d", len(page.Data), size)
	}
	return nil
}

func (in *installation) logIn(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	in.nextLogin = (in.nextLogin + 1) % len(in.logins)
	conn, err := pgconn.ConnectConfig(ctx, in.logins[in.nextLogin])
	if err != nil {
		return err
	}
	return conn.Close(ctx)
}
