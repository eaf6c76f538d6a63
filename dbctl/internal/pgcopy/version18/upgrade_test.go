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

func TestCopyFromAnEarlierVersionMeansTheSame(t *testing.T) {
	f, earlier := ct.Parallel(t), ct.AnotherServer(t)
	ct.Must(t, earlier.Cluster.CreateRoles(t.Context(), f.Project))
	ct.Must(t, earlier.Cluster.CreateEmptyDatabase(t.Context(), f.Project, f.Main))
	source := earlier.Connect(t, f.Project.Owner, f.Main.Name)
	ct.Exec(t, source, strings.NewReplacer(":rw", f.Project.ReadWrite.Name, ":ro", f.Project.ReadOnly.Name).Replace(testdata(t, "derived.sql")))
	// These rows travel in the binary format, and are loaded through a root whose name is reserved since version 16.
	ct.Exec(t, source, `
		CREATE TYPE size AS ENUM ('s', 'm', 'l');
		CREATE TABLE "system_user".large (id serial, s size, n numeric, j jsonb, a text[], i interval, ip inet, at timestamptz) PARTITION BY HASH (s);
		CREATE TABLE large_0 PARTITION OF "system_user".large FOR VALUES WITH (MODULUS 2, REMAINDER 0);
		CREATE TABLE large_1 PARTITION OF "system_user".large FOR VALUES WITH (MODULUS 2, REMAINDER 1);
		INSERT INTO "system_user".large (s, n, j, a, i, ip, at)
		SELECT s, n / 7.0, '{"a": 1.10}', '{NULL,ä}', '-1 day +1 hour', '::1', now() FROM unnest(enum_range(NULL::size)) s, generate_series(1, 8000) n`)
	const checksum = `SELECT concat_ws(' ', count(*), sum(hashtext(l::text)), pg_sequence_last_value('"system_user".large_id_seq')) FROM "system_user".large l WHERE s = 'm'`
	want := ct.Value[string](t, source, checksum)

	data := pgcopy.Request{Project: f.Project, Source: f.Main, Target: f.Branch("data")}
	ofData, err := pgcopy.Data(t.Context(), earlier.Cluster, f.Cluster, data)
	ct.Must(t, err)
	ct.Once(t, f.Project.Owner, data.Target, testdata(t, "derived_checks.sql"))
	ct.Want(t, f.ReadOnly(data.Target), want, checksum)

	schema := pgcopy.Request{Project: f.Project, Source: f.Main, Target: f.Branch("schema"), CopyTables: []string{"system_user.large"}}
	ofSchema, err := pgcopy.Schema(t.Context(), earlier.Cluster, f.Cluster, schema)
	ct.Must(t, err)
	ct.Want(t, f.ReadOnly(schema.Target), want, checksum)
	ct.Want(t, f.ReadOnly(schema.Target), 0, `SELECT count(*) FROM "system_user".logins`)
	if len(ofData.Warnings)+len(ofSchema.Warnings) > 0 {
		t.Errorf("the copies have the warnings %q and %q", ofData.Warnings, ofSchema.Warnings)
	}

	_, err = pgcopy.Schema(t.Context(), f.Cluster, earlier.Cluster, pgcopy.Request{Project: f.Project, Source: f.Main, Target: f.Branch("back")})
	refused := err != nil && strings.Contains(err.Error(), "choose a server with 18 or later")
	if major := earlier.Cluster.Opened().Primary.Major; refused != (major < 18) {
		t.Errorf("a copy from version 18 to %d gave %v", major, err)
	}
}
