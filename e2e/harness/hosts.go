package harness

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/jackc/pgx/v5"

	"axiomdb/internal/pg/postmaster"
)

// Layout says where a project's main and its children live. The zero Layout leaves that to the server.
type Layout struct{ Main, Children string }

// The layouts. On the embedded cluster, a project that names none is AllDedicated.
var (
	AllDedicated = Layout{"dedicated", "dedicated"}
	AllShared    = Layout{"shared", "shared"}
	SharedMain   = Layout{"shared", "dedicated"}

	Layouts = []Layout{AllDedicated, AllShared, SharedMain}
)

// With returns the fields for CreateProject: the layout's, and the given ones, which may be nil.
func (l Layout) With(fields JSON) JSON {
	all := JSON{}
	if l != (Layout{}) {
		all = JSON{"hosting": l.Main, "branch_hosting": l.Children}
	}
	maps.Copy(all, fields)
	return all
}

// OnLayouts runs test in parallel on each of the layouts, or on all three if none is given.
func OnLayouts(t *testing.T, test func(*testing.T, Layout), layouts ...Layout) {
	if len(layouts) == 0 {
		layouts = Layouts
	}
	for _, layout := range layouts {
		t.Run(layout.Main+"-"+layout.Children, func(t *testing.T) {
			t.Parallel()
			test(t, layout)
		})
	}
}

// HostDir returns the folder of the program's dedicated servers.
func (s *Server) HostDir() string { return cmp.Or(s.setting("host-dir"), s.Path("host")) }

// ServerDir returns the folder of the server that a branch is on, as package postmaster keeps it.
// For a shared branch that is the embedded cluster's. A reset gives a dedicated branch another folder.
func (s *Server) ServerDir(t testing.TB, branch Branch) string {
	t.Helper()
	servers, _ := os.ReadDir(filepath.Join(s.HostDir(), "servers")) // A program that is no host has none.
	for _, server := range servers {
		dir := filepath.Join(s.HostDir(), "servers", server.Name())
		var record struct {
			BranchID string `json:"branch_id"`
			Current  struct {
				Folder string `json:"folder"`
			} `json:"current"`
		}
		// Another test's server may come or go meanwhile.
		if text, err := os.ReadFile(filepath.Join(dir, "server.json")); err == nil && json.Unmarshal(text, &record) == nil && record.BranchID == branch.ID {
			return filepath.Join(dir, record.Current.Folder)
		}
	}
	return s.Path("postgres")
}

// SuperuserURLOn leads to a branch's database past the gateway, under either hosting. It wakes no server.
func (s *Server) SuperuserURLOn(t testing.TB, branch Branch) string {
	t.Helper()
	return s.superuserURL(t, s.ServerDir(t, branch), branch.Database)
}

// SuperuserOn connects to SuperuserURLOn.
func (s *Server) SuperuserOn(t testing.TB, branch Branch) *pgx.Conn {
	t.Helper()
	return Connect(t, s.SuperuserURLOn(t, branch))
}

// ServerState returns the server_state that the API shows of a branch.
func (s *Server) ServerState(t testing.TB, branch Branch) string {
	t.Helper()
	var shown struct {
		State string `json:"server_state"`
	}
	s.Call(t, http.MethodGet, "/v1/branches/"+branch.ID, nil).Expect(t, http.StatusOK).Decode(t, &shown)
	return shown.State
}

// AwaitServerState waits until the API shows a state.
func (s *Server) AwaitServerState(t testing.TB, branch Branch, want string) {
	t.Helper()
	Eventually(t, func() error {
		if state := s.ServerState(t, branch); state != want {
			return fmt.Errorf("the server of %s is %s, want %s", branch.Slug, state, want)
		}
		return nil
	})
}

// endLeftovers is for a program that was killed and not started again. Its servers' socket folders lie outside the test's.
func (s *Server) endLeftovers() (err error) {
	dirs, _ := filepath.Glob(filepath.Join(s.HostDir(), "servers", "*", "*")) // The pattern is well formed.
	for _, dir := range append(dirs, s.Path("postgres")) {
		err = errors.Join(err, postmaster.EndLeftovers(context.Background(), dir))
	}
	return err
}
