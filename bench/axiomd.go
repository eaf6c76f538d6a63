package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sync/errgroup"
)

// raisedLimits admit the benchmarks' clients, branches and calls. None of them changes how a query is served.
const raisedLimits = `{"max_pool_size": 1000, "max_pooled_clients": 1000000, "max_branches": 1000, "max_storage_quota_gib": 100, "default_storage_quota_gib": 100, "api_requests_per_minute": 100000000}`

// axiomd is a running server, and a token to call it with.
type axiomd struct {
	pid, pooledPort     int
	api, token, dataDir string
}

type credentials struct {
	BranchID    string `json:"branch_id"`
	DatabaseURL string `json:"database_url"`
	DirectURL   string `json:"direct_url"`
}

type project struct {
	ID          string
	Credentials credentials
}

// startAxiomd runs it as shipped, and takes the admin's token. Without an environment that names
// a server, it runs its embedded cluster. All of a rig share a master key, so they can share a catalog.
func (r *rig) startAxiomd(ctx context.Context, environment []string) (axiomd, error) {
	dataDir, err := os.MkdirTemp(r.dir, "axiomd-")
	if err != nil {
		return axiomd{}, err
	}
	return r.startAxiomdIn(ctx, dataDir, environment)
}

// restart is for the server that was started last.
func (r *rig) restart(ctx context.Context, embedded axiomd) (axiomd, error) {
	r.stopAllBut(len(r.servers) - 1)
	return r.startAxiomdIn(ctx, embedded.dataDir, nil)
}

func (r *rig) startAxiomdIn(ctx context.Context, dataDir string, environment []string) (a axiomd, err error) {
	program, err := absoluteProgram(r.axiomd)
	if err != nil {
		return a, err
	}
	a.dataDir = dataDir
	ports, err := freePorts(2)
	if err != nil {
		return a, err
	}
	a.api, a.pooledPort = fmt.Sprint("127.0.0.1:", ports[0]), ports[1]
	cmd := r.command(nil, program, append([]string{"serve", "--pg-bin", r.tools.Dir, "--api-listen", a.api}, r.gatewayFlags(dataDir, a.pooledPort)...)...)
	cmd.Env = append(cmd.Env, environment...)
	a.pid, err = r.serve(ctx, cmd, func() error {
		token, err := os.ReadFile(filepath.Join(dataDir, "admin.token"))
		if err != nil {
			return err
		}
		a.token = strings.TrimSpace(string(token))
		return a.call(ctx, http.MethodGet, "/readyz", "", nil)
	})
	if err != nil {
		return a, fmt.Errorf("start axiomd: %w", err)
	}
	return a, nil
}

func (r *rig) gatewayFlags(dataDir string, pooledPort int) []string {
	return []string{"--data-dir", dataDir, "--master-key-file", r.file("master.key"), "--public-host", "127.0.0.1",
		"--direct-listen", "127.0.0.1:0", "--pooled-listen", fmt.Sprint("127.0.0.1:", pooledPort), "--tls-cert", r.file("server.crt"), "--tls-key", r.file("server.key")}
}

func (a axiomd) raiseLimits(ctx context.Context) error {
	return a.call(ctx, http.MethodPatch, "/v1/policy", raisedLimits, nil)
}

func (a axiomd) setPool(ctx context.Context, of project, p pool) (reported pool, err error) {
	var answer struct {
		Mode string `json:"pool_mode"`
		Size int    `json:"pool_size"`
	}
	err = a.call(ctx, http.MethodPatch, "/v1/projects/"+of.ID, fmt.Sprintf(`{"pool_mode": %q, "pool_size": %d}`, p.mode, p.size), &answer)
	return pool{mode: answer.Mode, size: answer.Size}, err
}

// createProject takes further fields as JSON.
func (a axiomd) createProject(ctx context.Context, appKey string, fields ...string) (created project, err error) {
	usual := fmt.Sprintf(`"name": "Bench", "app_key": %q, "env": "dev", "pool_size": %d, "network_rules": [{"cidr": "127.0.0.1"}]`, appKey, poolSize)
	body := "{" + strings.Join(append(fields, usual), ", ") + "}"
	err = a.call(ctx, http.MethodPost, "/v1/projects", body, &created)
	return created, err
}

func (a axiomd) createBranch(ctx context.Context, of project) (created branch, err error) {
	err = a.call(ctx, http.MethodPost, "/v1/projects/"+of.ID+"/branches", fmt.Sprintf(`{"slug": %q}`, uniqueName()), &created)
	return created, err
}

// fillWithBranches gives a new project count branches, main included.
func (a axiomd) fillWithBranches(ctx context.Context, of project, count int, create func(context.Context, project) (branch, error)) ([]login, error) {
	logins := make([]login, count)
	creations, ctx := errgroup.WithContext(ctx)
	creations.SetLimit(concurrentCreations)
	for i := range logins {
		creations.Go(func() (err error) {
			made := branch{Credentials: of.Credentials}
			if i > 0 {
				if made, err = create(ctx, of); err != nil {
					return err
				}
			}
			logins[i], err = parseLogin(made.Credentials.DatabaseURL)
			return err
		})
	}
	return logins, creations.Wait()
}

func (a axiomd) call(ctx context.Context, method, route, body string, into any) error {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, method, "http://"+a.api+route, strings.NewReader(body))
	if err != nil {
		return err
	}
	request.Header.Set("Authorization", "Bearer "+a.token)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	switch {
	case err != nil:
		return err
	case response.StatusCode >= http.StatusMultipleChoices:
		return fmt.Errorf("%s %s: %s: %s", method, route, response.Status, answer)
	case into == nil:
		return nil
	}
	return json.Unmarshal(answer, into)
}
