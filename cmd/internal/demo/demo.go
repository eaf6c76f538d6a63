// Package demo gives a newcomer a project, and the commands to try it with.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"axiomdb/cmd/internal/platform"
	"axiomdb/internal/pulse"
)

const (
	timeout      = 2 * time.Minute
	pollInterval = 100 * time.Millisecond

	appKey      = "demo"
	projectName = appKey + "/dev"
	newProject  = `{"name": "Demo", "app_key": "` + appKey + `", "env": "dev", "network_rules": [
		{"cidr": "127.0.0.0/8", "label": "loopback"}, {"cidr": "::1/128", "label": "loopback"}]}`
)

type project struct {
	ID     string `json:"id"`
	AppKey string `json:"app_key"`
	Status string `json:"status"`
}

type credentials struct {
	DatabaseURL string `json:"database_url"`
	DirectURL   string `json:"direct_url"`
	ReadonlyURL string `json:"readonly_url"`
}

type page[T any] struct {
	Data       []T `json:"data"`
	Pagination struct {
		Cursor  string `json:"cursor"`
		HasMore bool   `json:"has_more"`
	} `json:"pagination"`
}

// Run creates or finds the demo project and prints how to use it. An existing project is left as its user has set it.
func Run(ctx context.Context, access platform.Access, out io.Writer) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	api, err := newClient(access)
	if err != nil {
		return err
	}
	id, err := api.ensureProject(ctx)
	if err != nil {
		return err
	}
	urls, err := api.mainCredentials(ctx, id)
	if err != nil {
		return err
	}
	var link struct {
		URL string `json:"url"`
	}
	if err := api.call(ctx, http.MethodPost, "/v1/console/links", "", &link); err != nil {
		return err
	}
	_, err = io.WriteString(out, welcome(access, urls, link.URL))
	return err
}

func (c *client) ensureProject(ctx context.Context) (id string, err error) {
	for {
		found, err := c.findProject(ctx)
		switch {
		case err != nil:
			return "", err
		case found.ID == "":
			err := c.call(ctx, http.MethodPost, "/v1/projects", newProject, &found)
			return found.ID, err
		case found.Status != "creating" && found.Status != "deleting":
			return found.ID, nil
		}
		// The worker is finishing what an earlier run began.
		if pulse.Sleep(ctx, pollInterval) != nil {
			return "", fmt.Errorf("wait for project %s, which is still %s: %w", found.ID, found.Status, ctx.Err())
		}
	}
}

func (c *client) findProject(ctx context.Context) (project, error) {
	for query := (url.Values{"env": {"dev"}, "limit": {"200"}}); ; {
		var projects page[project]
		if err := c.call(ctx, http.MethodGet, "/v1/projects?"+query.Encode(), "", &projects); err != nil {
			return project{}, err
		}
		for _, candidate := range projects.Data {
			if candidate.AppKey == appKey {
				return candidate, nil
			}
		}
		if !projects.Pagination.HasMore {
			return project{}, nil
		}
		query.Set("cursor", projects.Pagination.Cursor)
	}
}

func (c *client) mainCredentials(ctx context.Context, projectID string) (urls credentials, err error) {
	var branches page[struct {
		ID string `json:"id"`
	}]
	if err := c.call(ctx, http.MethodGet, "/v1/projects/"+projectID+"/branches?slug=main", "", &branches); err != nil {
		return urls, err
	}
	if len(branches.Data) == 0 {
		return urls, errors.New("the project has no main branch")
	}
	err = c.call(ctx, http.MethodGet, "/v1/branches/"+branches.Data[0].ID+"/credentials", "", &urls)
	return urls, err
}
