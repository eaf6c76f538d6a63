package cluster_test

import (
	"net/url"
	"strings"
	"testing"

	ct "axiomdb/dbctl/internal/cluster/clustertest"
	"axiomdb/internal/pg/pgtest"
)

const countAdministered = `SELECT count(*) FROM unnest($2::name[]) r WHERE pg_has_role($1::name, r, 'MEMBER WITH ADMIN OPTION')`

func TestAdminHasAdminOptionOnItsOwnProjectsOnly(t *testing.T) {
	t.Parallel()
	adminURL := ct.AdminURL(t, "CREATEDB CREATEROLE")
	parsed, err := url.Parse(adminURL)
	ct.Must(t, err)
	admin, superuser := parsed.User.Username(), ct.Superuser(t, "postgres")
	f, foreign := ct.New(t, ct.Open(t, adminURL)), ct.New(t, ct.Open(t, ct.AdminURL(t, "CREATEDB CREATEROLE")))
	ct.Want(t, superuser, 3, countAdministered, admin, f.Project.RoleNames())

	// So it is for a project that was made while the admin was a superuser.
	ct.Exec(t, superuser, "REVOKE "+strings.Join(f.Project.RoleNames(), ", ")+" FROM "+admin+" CASCADE")
	reopened := ct.Open(t, adminURL)
	if pgtest.Tools().Major > 15 {
		_, remedy, found := strings.Cut(reopened.Opened().MissingRights, "as a superuser, run ")
		if !found {
			t.Fatalf("the missing rights are %q", reopened.Opened().MissingRights)
		}
		ct.Exec(t, superuser, remedy)
	}
	ct.Want(t, superuser, 3, countAdministered, admin, f.Project.RoleNames())
	ct.Want(t, superuser, 0, countAdministered, admin, foreign.Project.RoleNames())
	if status, err := reopened.Status(t.Context()); err != nil || status.MissingRights != "" {
		t.Errorf("the missing rights are %q: %v", status.MissingRights, err)
	}
}
