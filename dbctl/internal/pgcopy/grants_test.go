package pgcopy

import (
	"bufio"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"axiomdb/dbctl/internal/cluster"
	ct "axiomdb/dbctl/internal/cluster/clustertest"
)

func TestEveryMethodKeepsAPrivilegeThatWasPassedOn(t *testing.T) {
	ct.EachAdmin(t, func(t *testing.T, f *ct.Fixture) {
		ct.Once(t, f.Project.Owner, f.Main, withRoles(f, `CREATE TABLE t (); GRANT UPDATE ON t TO :rw WITH GRANT OPTION`))
		ct.Once(t, f.Project.ReadWrite, f.Main, withRoles(f, `GRANT UPDATE ON t TO :ro`))
		eachMethod(t, f, func(_ string, target cluster.Database, result Result, err error) {
			ct.Must(t, err)
			wantWarnings(t, result.Warnings)
			wantSameSchema(t, f.Main, target)
		})
	})
}

func TestBackupRestoresAfterARoleThatItNamesWasDropped(t *testing.T) {
	f := ct.Parallel(t)
	visitor, superuser := "visitor_"+f.Main.BranchID, ct.Superuser(t, f.Main.Name)
	ct.Exec(t, superuser, "CREATE ROLE "+visitor)
	ct.Exec(t, f.Owner(f.Main), `CREATE TABLE t AS SELECT 1 AS a; CREATE FUNCTION secret() RETURNS int RETURN 1; REVOKE ALL ON FUNCTION secret FROM PUBLIC;
		GRANT EXECUTE ON FUNCTION secret TO `+visitor+`; GRANT INSERT ON t TO `+visitor+` WITH GRANT OPTION`)
	ct.Exec(t, superuser, withRoles(f, `GRANT EXECUTE ON FUNCTION pg_ls_dir(text) TO `+visitor+`; SET ROLE `+visitor+`; GRANT INSERT ON t TO :ro; RESET ROLE`))
	archive, dumped := backUp(t, f, f.Main)
	ct.Exec(t, superuser, "DROP OWNED BY "+visitor+"; DROP ROLE "+visitor)

	req := request(f)
	result, err := Restore(t.Context(), f.Cluster, req, archive, dumped.Manifest)
	ct.Must(t, err)
	wantWarnings(t, result.Warnings, "some privileges were left out", "passed on")
	reader := f.ReadOnly(req.Target)
	ct.Want(t, reader, 2, `INSERT INTO t SELECT a + 1 FROM t RETURNING a`)
	ct.Refused(t, reader, `SELECT secret()`)
}

const sampleScript = "--\n-- Name: a;b \"; Type: ACL\n--\n\n\\restrict key\n\nSET a = ';';\nGRANT ALL ON \"x;\"\"\n-- y\" TO z;\n\n\\unrestrict key\n\n"

func splitAll(script io.Reader) (statements []string, err error) {
	scanner := bufio.NewScanner(script)
	scanner.Split(splitStatements)
	for scanner.Scan() {
		statements = append(statements, scanner.Text())
	}
	return statements, scanner.Err()
}

func TestScriptIsSplitOutsideQuotesAndComments(t *testing.T) {
	got, err := splitAll(strings.NewReader(sampleScript))
	if want := []string{"SET a = ';'", "GRANT ALL ON \"x;\"\"\n-- y\" TO z"}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q, %v", got, err)
	}
	if _, err := splitAll(strings.NewReader(`REVOKE ALL ON "cut;`)); err == nil {
		t.Error("accepted a script that was cut short")
	}
}

func FuzzSplitStatements(f *testing.F) {
	f.Add(sampleScript)
	f.Fuzz(func(t *testing.T, script string) {
		atOnce, _ := splitAll(strings.NewReader(script))
		byByte, _ := splitAll(iotest.OneByteReader(strings.NewReader(script)))
		if !slices.Equal(atOnce, byByte) {
			t.Errorf("got %q at once and %q byte by byte", atOnce, byByte)
		}
	})
}
