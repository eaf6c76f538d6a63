package axm

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"axiomdb/e2e/harness"
)

// The recipe of docs/guides/ci.md, which e2e/docs runs as it is written. This looks at what each step leaves.
func TestBranchPerPullRequest(t *testing.T) {
	t.Parallel()
	axm, project := newCIJob(t)
	axm = axm.With("GITHUB_HEAD_REF", "feature/Add_Coupons")
	axm.Fails(t, 5, "axm branches create --from-git", "env", "--from-git")

	var first, second holding
	axm.JSON(t, &first, "branches", "create", "--from-git", "--if-not-exists")
	axm.Run(t, "psql", "--from-git", "--allow-current", "--", "-c", "CREATE TABLE coupons AS SELECT 7")
	axm.JSON(t, &second, "branches", "create", "--from-git", "--if-not-exists")
	if first.Slug != "feature-add-coupons-qct6e5" || second.ID != first.ID {
		t.Fatalf("got %v, and then %v", first, second)
	}
	const query = `psql -At "$DATABASE_URL" -c 'TABLE coupons'`
	if got := axm.Run(t, "run", "--from-git", "--if-not-exists", "--allow-current", "--", "sh", "-c", query).Stdout; got != "7\n" {
		t.Errorf("got %q", got)
	}
	axm.Fails(t, 2, "may not connect from 127.0.0.1", "run", "--from-git", "--", "sh", "-c", query)
	axm.Fails(t, 6, "already has", "branches", "create", "--from-git")

	for range 2 {
		axm.Run(t, "branches", "delete", "--from-git", "--if-exists", "--yes")
	}
	expectNothingLeft(t, project)
}

func TestJobsThatRaceShareOneBranch(t *testing.T) {
	t.Parallel()
	axm, project := newCIJob(t)
	var jobs []runningJob
	for range 4 {
		jobs = append(jobs, startJob(t, axm, "run", "pr-42", "--if-not-exists", "--", "printenv", "AXIOMDB_BRANCH"))
	}
	for _, job := range jobs {
		job.expectEnd(t, 0, "pr-42\n")
	}
	if branches, _ := holdings(t, project); len(branches) != 1 {
		t.Errorf("got %v", branches)
	}
}

func TestIfNotExistsBringsBackAnExpiredBranchAndReplacesADeletedOne(t *testing.T) {
	t.Parallel()
	axm, project := newCIJob(t)
	server := harness.Shared(t)
	var first, revived, replaced holding
	axm.JSON(t, &first, "branches", "create", "pr-42")
	harness.Exec(t, server.Catalog(t), "UPDATE branches SET expires_at = now() WHERE id = $1", first.ID)
	harness.Eventually(t, func() error {
		if branches, _ := holdings(t, project); branches[0].Status != "expired" {
			return fmt.Errorf("got %v", branches)
		}
		return nil
	})
	axm.Fails(t, 6, "axm branches extend", "env", "pr-42")
	axm.JSON(t, &revived, "branches", "create", "pr-42", "--if-not-exists")
	server.StartJob(t, http.MethodDelete, "/v1/branches/"+first.ID, nil)
	axm.JSON(t, &replaced, "branches", "create", "pr-42", "--if-not-exists")
	if revived.ID != first.ID || revived.Status != "active" || replaced.ID == first.ID || replaced.Status != "active" {
		t.Errorf("got %v, %v and %v", first, revived, replaced)
	}
}

func TestAllowCurrentWithoutARunExpires(t *testing.T) {
	t.Parallel()
	axm, project := newCIJob(t)
	axm.Fails(t, 0, "Allowed 127.0.0.1/32", "branches", "create", "pr-42", "--allow-current")
	axm.Run(t, "psql", "pr-42", "--", "-c", "SELECT 1")
	axm.Fails(t, 0, "Allowed 127.0.0.1/32", "env", "pr-42", "--allow-current")
	_, rules := holdings(t, project)
	for _, rule := range rules {
		if rule.ExpiresAt.IsZero() || time.Until(rule.ExpiresAt) > time.Hour {
			t.Errorf("%s expires at %s", rule.ID, rule.ExpiresAt)
		}
	}
}
