package schemadiff

import (
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"axiomdb/control/internal/tenant/tenanttest"
)

func TestEachChangeIsReportedAndNothingElse(t *testing.T) {
	t.Parallel()
	b := tenanttest.NewProject(t).NewBranch(t)
	load(t, b, everything)
	script, err := os.ReadFile("testdata/changes.txt")
	if err != nil {
		t.Fatal(err)
	}
	roles := strings.NewReplacer(":owner", b.Owner, ":rw", b.ReadWrite, ":ro", b.ReadOnly)
	reverse := strings.NewReplacer(Added, Removed, Removed, Added)

	// One connection reads each state once, which keeps the long list quick.
	reader := b.Migrate(t, "SET search_path = pg_catalog; SET jit = off; SET plan_cache_mode = force_generic_plan")
	current := func() (s schema) {
		err := pgx.BeginFunc(t.Context(), reader, func(tx pgx.Tx) (err error) {
			s, err = readOnce(t.Context(), tx)
			return err
		})
		if err != nil {
			t.Fatal(err)
		}
		return s
	}
	check := func(sql string, from, to schema, want string) {
		diff, err := between(t.Context(), [2]Branch{{"a", b.Login(b.Owner)}, {"b", b.Login(b.Owner)}}, [2]schema{from, to})
		if err != nil {
			t.Fatal(err)
		}
		var got []string
		for _, c := range diff.Changes {
			got = append(got, c.Change+" "+c.Kind+" "+c.Name)
		}
		if !slices.Equal(got, strings.Split(want, " | ")) || diff.Identical || !strings.Contains(diff.Text, "\n@@ ") {
			t.Errorf("%s\n got %q\nwant %s\n%s", sql, got, want, diff.Text)
		}
	}

	before := current()
	for line := range strings.Lines(roles.Replace(string(script))) {
		sql, want, found := strings.Cut(strings.TrimSpace(line), " => ")
		if !found {
			continue
		}
		tenanttest.Exec(t, b.Superuser, "SET ROLE "+b.Owner+"; "+sql)
		after := current()
		check(sql, before, after, want)
		if !strings.HasPrefix(want, "added publication") && !strings.HasPrefix(want, "added event_trigger") && !strings.HasPrefix(want, "added user_mapping") {
			check("undo "+sql, after, before, reverse.Replace(want))
		}
		before = after
	}
}
