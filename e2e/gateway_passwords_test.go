package e2e

import (
	"fmt"
	"net/http"
	"testing"

	"axiomdb/e2e/harness"
)

func TestConnectionsAndLastUsesNameThePasswordsHolder(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	project, catalog := server.CreateProject(t, nil), server.Catalog(t)
	expectUses := func(want string) {
		t.Helper()
		harness.Eventually(t, func() error {
			got := harness.Value[string](t, catalog, `
				SELECT coalesce(string_agg(concat_ws(' ', role, port, host(address), application), ', ' ORDER BY port), '')
				FROM password_uses JOIN credentials ON seq = credential_seq WHERE branch_id = $1`, project.Main.ID)
			if got != want {
				return fmt.Errorf("the uses are %q, want %q", got, want)
			}
			return nil
		})
	}
	harness.Connect(t, harness.WithParams(t, project.Main.DatabaseURL, "application_name=shop'\x1b[2J\xff"))
	harness.Connect(t, harness.WithParams(t, project.Main.DirectURL, "application_name=migrate"))
	const both = "owner direct 127.0.0.1 migrate, rw pooled 127.0.0.1 shop'\ufffd[2J\ufffd"
	expectUses(both)

	var page struct {
		Data []struct {
			HolderID string `json:"holder_id"`
			Holder   string
			Shared   bool
		}
	}
	server.Call(t, http.MethodGet, "/v1/branches/"+project.Main.ID+"/connections", nil).Expect(t, http.StatusOK).Decode(t, &page)
	want := harness.Value[string](t, catalog, `
		SELECT concat_ws(' ', u.id, email, 'false') FROM credentials JOIN users u ON u.id = holder_id WHERE branch_id = $1 AND role = 'rw'`, project.Main.ID)
	if c := page.Data; len(c) != 2 || fmt.Sprint(c[0].HolderID, " ", c[0].Holder, " ", c[0].Shared) != want {
		t.Errorf("the connections are %+v, want those of %s", c, want)
	}

	// Clients that stay connected are reported again.
	harness.Exec(t, catalog, "DELETE FROM password_uses USING credentials WHERE seq = credential_seq AND branch_id = $1", project.Main.ID)
	expectUses(both)
}
