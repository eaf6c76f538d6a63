package harness

import (
	"crypto/rand"
	"maps"
	"net/http"
	"strings"
	"testing"
)

// Project is a created project.
type Project struct {
	ID     string `json:"id"`
	AppKey string `json:"app_key"`
	Env    string `json:"env"`
	Main   Branch `json:"credentials"`
}

// Branch is a branch's credentials.
type Branch struct {
	ID             string            `json:"branch_id"`
	Slug           string            `json:"slug"`
	Database       string            `json:"database_name"`
	DatabaseURL    string            `json:"database_url"` // rw on the pooled port
	DirectURL      string            `json:"direct_url"`   // owner on the direct port
	ReadonlyURL    string            `json:"readonly_url"` // ro on the pooled port
	OwnerPooledURL string            `json:"owner_pooled_url"`
	Tokens         map[string]string `json:"tokens"`
}

// CreateProject creates a project with a random key that admits loopback. fields override those of the request.
func (s *Server) CreateProject(t testing.TB, fields JSON) Project {
	t.Helper()
	body := JSON{
		"name":          "Test",
		"app_key":       "t" + strings.ToLower(rand.Text()[:10]),
		"env":           "dev",
		"network_rules": []JSON{{"cidr": "127.0.0.1/32"}, {"cidr": "::1/128"}},
	}
	maps.Copy(body, fields)
	var project Project
	s.Call(t, http.MethodPost, "/v1/projects", body).Expect(t, http.StatusCreated).Decode(t, &project)
	return project
}

// CreateBranch makes a schema copy of the project's main branch.
func (s *Server) CreateBranch(t testing.TB, project Project, slug string) Branch {
	t.Helper()
	return s.CopyBranch(t, project, JSON{"slug": slug})
}

// CopyBranch makes a branch as the request says.
func (s *Server) CopyBranch(t testing.TB, project Project, request JSON) Branch {
	t.Helper()
	return s.newBranch(t, "/v1/projects/"+project.ID+"/branches", request)
}

func (s *Server) newBranch(t testing.TB, path string, request JSON) Branch {
	t.Helper()
	var created struct {
		Credentials Branch `json:"credentials"`
	}
	s.Call(t, http.MethodPost, path, request).Expect(t, http.StatusCreated).Decode(t, &created)
	return created.Credentials
}
