package axm

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"axiomdb/e2e/harness"
)

func tourHosts(t *testing.T, server *harness.Server, axm *harness.Axm) {
	harness.Exec(t, server.Catalog(t), `INSERT INTO hosts (id, name, embedded, folder_id, accepts_projects, checked_at)
		VALUES ('host_aaaaaaaaaaaaaaaa', 'lost', false, 'gone', false, now() - interval '2 hours')`)
	prints(t, axm, "hosts", `\Adefault\thealthy\tyes\t[\d,]+\t[1-9]\d+\t(yes|no)\t[1-9]\d*\t\d+\tcls_\w+\nlost\tunknown\tno\t`)
	lists(t, axm, "__complete hosts close l", "lost", ":4")
	prints(t, axm, "hosts get Default", `(?s)^Embedded\tyes$.*^Free space\t.* of .*^Memory in use\t`)

	status := says(t, axm, "status", "host lost last reported 2 hours ago")
	var hosts []struct {
		CopyOnWrite bool `json:"copy_on_write"`
		Versions    []int
	}
	axm.JSON(t, &hosts, "hosts", "list")
	if linked := strings.Contains(status.Stderr, server.APIURL+"/console/assets/docs/operating/hosts.md\n"); linked == hosts[0].CopyOnWrite ||
		!strings.Contains(status.Stdout, "Host default\thealthy\n") {
		t.Errorf("with copy_on_write %v, the status is\n%s%s", hosts[0].CopyOnWrite, status.Stdout, status.Stderr)
	}

	says(t, axm, "hosts close lost", "lost gets no new projects")
	says(t, axm, "hosts open default", "The cluster default opens and closes with it.")
	axm.Fails(t, 6, "embedded host cannot be removed", words("hosts remove default --yes")...)
	needsYes(t, axm, "hosts remove lost", "Removed lost.")
	lists(t, axm, "hosts list", "default")

	version := fmt.Sprint(hosts[0].Versions[0])
	says(t, axm, "projects create hosts/prod --hosting Shared --branch-hosting shared --sleep-after Never --postgres-version "+version, "Created")
	prints(t, axm, "projects get hosts/prod", `^Hosting\tshared\nBranch hosting\tshared\nPostgreSQL\t`+version+`\nSleep after\tnever\nMain sleeps\tno$`)
	prints(t, axm, "branches list hosts/prod", `\Amain\t.*\tshared\treal\n\z`)
}

func TestListingAndShowingWakeNoServer(t *testing.T) {
	t.Parallel()
	axm, project := newProject(t)
	child := harness.Shared(t).CopyBranch(t, project, harness.JSON{"slug": "child", "copy": "data"})
	prints(t, axm, "metrics child", `^Storage\t`)
	says(t, axm, "projects update --sleep-after 1s --main-sleeps=false", "Updated")
	prints(t, axm, "projects get", `^Hosting\tdedicated\nBranch hosting\tdedicated\n.*\nSleep after\t1s\nMain sleeps\tno$`)
	harness.Shared(t).AwaitServerState(t, child, "sleeping")
	// A server that woke would now stay awake, and the start time would give it away.
	says(t, axm, "projects update --sleep-after 1h", "Updated")
	for _, line := range []string{
		"status", "hosts", "projects list", "projects get", "projects usage", "branches list", "metrics child", "metrics child --history",
		"activity child", "roles list child", "scratch list", "backups list child", "credentials show child", "env child", "__complete branches get c",
	} {
		axm.Run(t, words(line)...)
	}
	prints(t, axm, "branches get child", `(?s)^Hosting\tdedicated\nServer\tsleeping$.*^Copy method\t(reflink|files)$`)
	prints(t, axm, "branches list", `\Amain\t.*\trunning\treal\nchild\t.*\tsleeping\treal\n\z`)
	before := time.Now().Format(time.RFC3339Nano)
	expectEqual(t, runSQL(t, axm, "child", "SELECT pg_postmaster_start_time() > '"+before+"'"), "t")
}
