// Package roles tests database roles and logical replication through the built programs.
package roles

import (
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"

	"axiomdb/e2e/harness"
	"axiomdb/internal/pg/pgtest"
)

func TestMain(m *testing.M) { harness.Main(m) }

// withVersion18 starts a server that has the usual PostgreSQL and version 18.
func withVersion18(t *testing.T, args ...string) *harness.Server {
	server := harness.New(t, args...)
	server.Env["PATH"] = pgtest.Tools18(t).Dir + ":" + os.Getenv("PATH")
	server.Start(t)
	return server
}

// onVersions runs test with a project on each of the two.
func onVersions(t *testing.T, test func(*testing.T, *harness.Server, harness.Project, int), args ...string) {
	server := withVersion18(t, args...)
	for _, major := range slices.Compact([]int{harness.Tools(t).Major, 18}) {
		t.Run(fmt.Sprint(major), func(t *testing.T) {
			t.Parallel()
			test(t, server, server.CreateProject(t, harness.JSON{"postgres_version": major}), major)
		})
	}
}

type role struct {
	Name               string
	Login, Replication bool
	DatabaseURL        string `json:"database_url"`
	DirectURL          string `json:"direct_url"`
	Warnings           []string
}

func path(branch harness.Branch, rest string) string { return "/v1/branches/" + branch.ID + rest }

func addRole(t *testing.T, server *harness.Server, branch harness.Branch, body harness.JSON) (added role) {
	t.Helper()
	server.Call(t, http.MethodPost, path(branch, "/roles"), body).Expect(t, http.StatusCreated).Decode(t, &added)
	return added
}

// readRole returns a listed role with the caller's URLs.
func readRole(t *testing.T, server *harness.Server, branch harness.Branch, name string) (found role) {
	t.Helper()
	server.Call(t, http.MethodPost, path(branch, "/roles"), harness.JSON{"name": name}).Expect(t, http.StatusOK).Decode(t, &found)
	return found
}

func list[T any](t *testing.T, server *harness.Server, branch harness.Branch, rest string) []T {
	t.Helper()
	var page struct{ Data []T }
	server.Call(t, http.MethodGet, path(branch, rest), nil).Expect(t, http.StatusOK).Decode(t, &page)
	return page.Data
}

func expectRefusal(t *testing.T, response harness.Response, status int, phrase string) {
	t.Helper()
	if response.Status != status || !strings.Contains(string(response.Body), phrase) {
		t.Errorf("got %d %s, want %d with %q", response.Status, response.Body, status, phrase)
	}
}

func expectAnswer(t *testing.T, url, sql, want string) {
	t.Helper()
	if got, err := harness.TryPsql(harness.Tools(t), url, sql); err != nil || got != want {
		t.Errorf("%s gives %q, want %q", sql, got, want)
	}
}

func awaitAnswer(t *testing.T, url, sql, want string) {
	t.Helper()
	harness.Eventually(t, func() error {
		if got, err := harness.TryPsql(harness.Tools(t), url, sql); err != nil || got != want {
			return fmt.Errorf("%s gives %q, want %q", sql, got, want)
		}
		return nil
	})
}

func expectDenied(t *testing.T, url string, statements ...string) {
	t.Helper()
	conn := harness.Connect(t, url)
	defer conn.Close(t.Context())
	for _, sql := range statements {
		if _, err := conn.Exec(t.Context(), sql); harness.SQLState(err) != "42501" {
			t.Errorf("%s gives %v, want a denial", sql, err)
		}
	}
}

func awaitNoLogin(t *testing.T, url string) {
	t.Helper()
	harness.Eventually(t, func() error {
		if _, err := harness.TryConnect(t, url); !strings.HasPrefix(harness.SQLState(err), "28") {
			return fmt.Errorf("a login gives %w, want a refusal", err)
		}
		return nil
	})
}

func awaitAlert(t *testing.T, server *harness.Server, branch harness.Branch, kind, phrase string) {
	t.Helper()
	harness.Eventually(t, func() error {
		for _, alert := range server.Records("alert") {
			if alert.Text("branch_id") == branch.ID && alert.Text("kind") == kind && strings.Contains(alert.Text("message"), phrase) {
				return nil
			}
		}
		return fmt.Errorf("no alert %s says %q", kind, phrase)
	})
}

// asMember calls the API with a member's service token.
func asMember(t *testing.T, server *harness.Server, project harness.Project) func(method, path string, body any) harness.Response {
	var made struct{ Token string }
	server.Call(t, http.MethodPost, "/v1/tokens", harness.JSON{"name": "m", "project_id": project.ID, "role": "member"}).Expect(t, http.StatusCreated).Decode(t, &made)
	return func(method, path string, body any) harness.Response {
		return server.CallAs(t, made.Token, method, path, body)
	}
}

func nameOf(project harness.Project, role string) string {
	return project.AppKey + "_" + project.Env + "_" + role
}
