package version18

import (
	"errors"
	"os"
	"strings"
	"testing"

	ct "axiomdb/dbctl/internal/cluster/clustertest"
	"axiomdb/dbctl/internal/pgcopy"
	"axiomdb/internal/pg/pgtest"
)

func testdata(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile("../testdata/" + name)
	ct.Must(t, err)
	return string(text)
}

// Both were made from derived.sql on PostgreSQL 15: one before backups had checksums and quoted names, and one since.
func TestBackupsOfVersion15MeanTheSame(t *testing.T) {
	t.Parallel()
	f := ct.Named(t, ct.Open(t, pgtest.URL("postgres")), "derived")
	ct.Must(t, f.Cluster.CreateRoles(t.Context(), f.Project))
	for folder, warnings := range map[string]int{"derived-v1": 2, "derived-checksums": 0} {
		archive, err := os.Open("../testdata/" + folder + "/archive.dump")
		ct.Must(t, err)
		req := pgcopy.Request{Project: f.Project, Target: f.Branch(folder)}
		result, err := pgcopy.Restore(t.Context(), f.Cluster, req, archive, []byte(testdata(t, folder+"/manifest.json")))
		ct.Must(t, errors.Join(err, archive.Close()))
		if len(result.Warnings) != warnings || strings.Count(strings.Join(result.Warnings, ""), "could not be compared") != warnings {
			t.Errorf("%s has the warnings %q", folder, result.Warnings)
		}
		ct.Once(t, f.Project.Owner, req.Target, testdata(t, "derived_checks.sql"))
	}
}

func TestEveryCopyKeepsOperatorsColumnOrderAndGeneratedValues(t *testing.T) {
	f := ct.Parallel(t)
	roles := strings.NewReplacer(":rw", f.Project.ReadWrite.Name, ":ro", f.Project.ReadOnly.Name)
	ct.Once(t, f.Project.Owner, f.Main, roles.Replace(testdata(t, "derived.sql")))
	for _, target := range copies(t, f) {
		ct.Once(t, f.Project.Owner, target, testdata(t, "derived_checks.sql"))
	}
}
