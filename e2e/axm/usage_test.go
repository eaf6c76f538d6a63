package axm

import (
	"encoding/json"
	"testing"

	"axiomdb/e2e/harness"
)

func TestMistakesNameTheirCause(t *testing.T) {
	t.Parallel()
	axm, project := newProject(t)
	for line, message := range map[string]string{
		"brunches":                               "branches",
		"branches lsit":                          "did you mean list?",
		"help nonsense":                          "See `axm --help`.",
		"help branches lsit":                     "did you mean list?",
		"branches get":                           "an argument is missing: axm branches get BRANCH",
		"branches get a b":                       "too many arguments",
		"branches list --nope":                   "See `axm branches list --help`.",
		"branches create feature/x":              "has no slash",
		"branches create Not_A_Slug":             "lower-case letters",
		"branches create abc --lifespan 2d":      "one of 7d, 1m, 6m, 1y, forever",
		"branches create abc --expires 5m":       "write 5min",
		"branches create abc --expires 1/2/2030": "2030-01-31",
		"branches update main":                   "give --lifespan or",
		"branches update main --set a":           "NAME=VALUE",
		"projects create shop":                   "shop/dev",
		"projects update --storage-quota 1,5GiB": "such as 1.5",
		"projects update --storage-quota NaN":    "such as 1.5",
		"projects update --sleep-after 5m":       "write 5min",
		"projects update --sleep-after 0s":       "from 1s",
		"projects update --hosting shared":       "unknown flag",
		"hosts lsit":                             "did you mean list?",
		"network allow":                          "either an address or --current",
		"tokens create x -p " + project.Name():   "needs a --role",
		"backups restore main":                   "give --as or --in-place",
		"query main":                             "the SQL is empty",
		"projects update --name \xff":            "not UTF-8",
		"completion tcsh":                        "tcsh",
		"branches diff main":                     "--against",
		"branches list --nope --json":            `"error": "USAGE"`,
		"query SELECT/1":                         "The branch comes first",
		"login":                                  "--with-token",
	} {
		if outcome := axm.Fails(t, 2, message, words(line)...); outcome.Stdout != "" {
			t.Errorf("axm %s printed %q", line, outcome.Stdout)
		}
	}
	prints(t, axm, "help", "^Projects and branches:")
	prints(t, axm, "help branches create", "--if-not-exists")
	axm.Fails(t, 5, "Did you mean main?", "branches", "get", "mian")
	axm.Fails(t, 5, "Did you mean "+project.Name()+"?", "projects", "get", project.AppKey+"/deb")
}

func TestUnsetVariableNeverMeansMainOrTheCurrentProject(t *testing.T) {
	t.Parallel()
	axm, _ := newProject(t)
	axm.Fails(t, 2, "an argument is empty", "projects", "delete", "", "--yes")
	axm.Fails(t, 2, "an argument is empty", "query", "", "--role", "owner", "DROP SCHEMA public")
	axm.Fails(t, 2, "--project is empty", "credentials", "rotate", "main", "--yes", "--project", "")
	axm.Fails(t, 2, "--in-place is empty", "backups", "restore", "main", "--yes", "--in-place", "")
	axm.Fails(t, 2, "not the name of a branch", "query", "shop/dev/", "SELECT 1")
}

func TestEveryNameOfABranch(t *testing.T) {
	t.Parallel()
	axm, project := newProject(t)
	child := harness.Shared(t).CreateBranch(t, project, "child")
	elsewhere := axm.With("AXIOMDB_PROJECT", "other/prod")
	for name, id := range map[string]string{
		project.Name(): project.Main.ID, project.Name() + "/child": child.ID, project.ID + "/child": child.ID, child.ID: child.ID,
		"CHILD -p " + project.AppKey: child.ID, "br_main -p " + project.ID: project.Main.ID,
	} {
		prints(t, elsewhere, "branches get "+name, "^ID\t"+id+"$")
	}
	elsewhere.Fails(t, 5, `no project "other/prod"`, "branches", "get", "child")
	harness.Shared(t).CreateProject(t, nil)
	harness.Shared(t).Axm(t).Fails(t, 2, "no project is chosen", "branches", "get", "child")

	lists(t, axm, "__complete branches delete ch", "child", ":4")
	lists(t, elsewhere, "__complete tables "+project.Name()+"/", project.Name()+"/main", project.Name()+"/child", ":4")
	lists(t, axm, "__complete branches list --project "+project.AppKey, project.Name(), ":4")
	lists(t, harness.NewAxm(t), "__complete branches delete ch", ":4")
	prints(t, axm, "completion bash", "__start_axm")
}

func TestFailedJobAsJSON(t *testing.T) {
	t.Parallel()
	project := harness.Shared(t).CreateProject(t, harness.AllShared.With(nil))
	axm := harness.Shared(t).Axm(t).In(project)
	// The row can be computed only where it was made.
	runSQL(t, axm, "main", `CREATE FUNCTION f() RETURNS int IMMUTABLE LANGUAGE sql AS $$SELECT 1 / (current_database() = '`+project.Main.Database+`')::int$$;
		CREATE TABLE t (a int, b int GENERATED ALWAYS AS (a + f()) STORED); INSERT INTO t VALUES (1)`)
	// In a cluster, a source in use is copied row by row, not file by file.
	harness.Exec(t, harness.Connect(t, project.Main.DirectURL), "BEGIN; TABLE t")
	outcome := axm.Fails(t, 9, "division by zero", words("branches create doomed --copy data --json")...)
	var failure struct {
		Error  string `json:"error"`
		JobID  string `json:"job_id"`
		Status int    `json:"exit_status"`
	}
	if err := json.Unmarshal([]byte(outcome.Stderr), &failure); err != nil || failure.Error != "PROVISIONING_FAILED" || failure.Status != 9 || outcome.Stdout != "" {
		t.Fatalf("got %+v (%v)", outcome, err)
	}
	axm.Fails(t, 9, "division by zero", "jobs", "wait", failure.JobID)
}
