package history

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"axiomdb/e2e/harness"
	"axiomdb/internal/pg/pgtest"
	"axiomdb/internal/pg/postmaster"
)

// gatedCatalog makes the worker's records wait for advisory locks, and lets no job start again while paused has a row.
const gatedCatalog = `
	CREATE TABLE paused ();
	CREATE FUNCTION gate() RETURNS trigger LANGUAGE plpgsql AS $$
		BEGIN PERFORM pg_advisory_xact_lock_shared(TG_ARGV[0]::int); RETURN NEW; END $$;
	CREATE FUNCTION pause() RETURNS trigger LANGUAGE plpgsql AS $$
		BEGIN ASSERT NOT EXISTS (SELECT FROM paused); RETURN NEW; END $$;
	CREATE TRIGGER pause BEFORE UPDATE OF attempts ON jobs FOR EACH ROW EXECUTE FUNCTION pause();
	CREATE TRIGGER gate_history BEFORE UPDATE ON branch_history FOR EACH ROW
		WHEN (OLD.replacements::text <> NEW.replacements::text) EXECUTE FUNCTION gate(1);
	CREATE TRIGGER gate_swap BEFORE UPDATE OF replaced_by ON branches FOR EACH ROW EXECUTE FUNCTION gate(2);
	CREATE TRIGGER gate_end BEFORE UPDATE OF finished_at ON jobs FOR EACH ROW EXECUTE FUNCTION gate(3)`

// hold keeps a rewind from getting past a step. isThere says whether it has come to it, and release follows the kill.
type hold func(t *testing.T, s subject) (isThere func() bool, release func())

// drafts are the folders that the server has got since this call.
func (s subject) drafts(t *testing.T) func() []string {
	pattern := filepath.Join(filepath.Dir(s.server.ServerDir(t, s.Branch)), "*")
	before := glob(pattern)
	return func() []string {
		return slices.DeleteFunc(glob(pattern), func(dir string) bool { return slices.Contains(before, dir) })
	}
}

// whileFilling makes the base a pipe, to which nobody writes.
func whileFilling(t *testing.T, s subject) (func() bool, func()) {
	base, drafts := s.awaitBases(t, 1)[0], s.drafts(t)
	putBack := moveAside(t, base)
	must(t, syscall.Mkfifo(base, 0o600))
	return func() bool { return len(drafts()) > 0 }, putBack
}

// freezeCheckpointer keeps the old server from stopping, which comes just before the swap.
func freezeCheckpointer(t *testing.T, s subject) (release func()) {
	pid := harness.Value[int](t, s.server.SuperuserOn(t, s.Branch), "SELECT pid FROM pg_stat_activity WHERE backend_type = 'checkpointer'")
	must(t, syscall.Kill(pid, syscall.SIGSTOP))
	return func() { _ = syscall.Kill(pid, syscall.SIGCONT) } // It may have been ended.
}

func whileReplaying(t *testing.T, s subject) (func() bool, func()) {
	drafts := s.drafts(t)
	return func() bool {
		return slices.ContainsFunc(drafts(), func(dir string) bool { return len(glob(postmaster.DataDirIn(dir), "postmaster.pid")) > 0 })
	}, freezeCheckpointer(t, s)
}

func beforeTheSwap(t *testing.T, s subject) (func() bool, func()) {
	status := filepath.Join(postmaster.DataDirIn(s.server.ServerDir(t, s.Branch)), "postmaster.pid")
	return func() bool { return strings.Contains(string(harness.ReadFile(t, status)), "stopping") }, freezeCheckpointer(t, s)
}

// atGates waits at the first. A record that gives up there waits at the next.
func atGates(locks ...int) hold {
	return func(t *testing.T, s subject) (func() bool, func()) {
		holder := s.server.Catalog(t)
		harness.Exec(t, holder, "SELECT pg_advisory_lock(lock) FROM unnest($1::int[]) lock", locks)
		return func() bool {
			return harness.Value[bool](t, holder, "SELECT EXISTS (SELECT FROM pg_locks WHERE locktype = 'advisory' AND objid = $1 AND NOT granted)", locks[0])
		}, func() {} // The catalog ends with axiomd.
	}
}

func TestKillAtEachStepOfARewind(t *testing.T) {
	t.Parallel()
	server := harness.Start(t)
	s := newMain(t, server, nil)
	server.AwaitHistory(t, s.Branch, func(h harness.History) bool { return h.ArchivedUntil != nil })
	harness.Exec(t, server.Catalog(t), gatedCatalog)
	for i, step := range []struct {
		name    string
		hold    hold
		swapped bool
	}{
		{"filling", whileFilling, false},
		{"replaying", whileReplaying, false},
		{"just before the swap", beforeTheSwap, false},
		{"just after the swap", atGates(1, 2), true},
		{"recording the swap", atGates(2), true},
		{"finishing the job", atGates(3), true},
	} {
		t.Log("killing at the step:", step.name)
		past, present, later := fmt.Sprint("past ", i), fmt.Sprint("present ", i), fmt.Sprint("after the kill ", i)
		at := s.write(t, past)
		s.write(t, present)
		isThere, release := step.hold(t, s)
		job := server.StartJob(t, http.MethodPost, "/v1/branches/"+s.ID+"/rewind", harness.JSON{"at": at, "confirm": s.Slug})
		harness.Eventually(t, func() error {
			if !isThere() {
				return errors.New("the rewind is not at that step")
			}
			return nil
		})
		server.Signal(t, syscall.SIGSTOP)
		harness.Exec(t, server.Catalog(t), "INSERT INTO paused DEFAULT VALUES")
		server.Kill(t)
		release()
		server.Start(t)

		// A swap that had happened is not repeated over what has been written since. One that had not loses none of that to an undo.
		found, finished, undone := present, past, later
		if step.swapped {
			found, finished, undone = past, later, present
		}
		s.expect(t, found)
		s.write(t, later)
		harness.Exec(t, server.Catalog(t), "DELETE FROM paused")
		server.AwaitJob(t, job, "succeeded")
		s.expect(t, finished)
		all := server.AwaitHistory(t, s.Branch, func(h harness.History) bool { return len(h.Replacements) == 2*i+1 }).Replacements
		server.Rewind(t, s.Branch, all[2*i].At)
		s.expect(t, undone)
		if folders := glob(filepath.Dir(server.ServerDir(t, s.Branch)), "*", "*", "PG_VERSION"); len(folders) != 2*i+3 {
			t.Fatalf("after %d rewinds the server has %v", 2*i+2, folders)
		}
	}
	if gaps := server.History(t, s.Branch).Gaps; len(gaps) > 0 {
		t.Errorf("the kills have left gaps: %v", gaps)
	}
	s.expectAt(t, time.Now(), "present 5") // through all twelve timelines
}

// rewind returns the job and the moment that undoes it.
func (s subject) rewind(t *testing.T, at time.Time) (harness.Job, time.Time) {
	t.Helper()
	id := s.server.StartJob(t, http.MethodPost, "/v1/branches/"+s.ID+"/rewind", harness.JSON{"at": at, "confirm": s.Slug})
	job, all := s.server.AwaitJob(t, id, "succeeded"), s.server.History(t, s.Branch).Replacements
	return job, all[len(all)-1].At
}

func TestARewindKeepsTheReplacedFolderForADay(t *testing.T) {
	t.Parallel()
	server := harness.Start(t)
	s := newMain(t, server, nil)
	harness.Psql(t, s.DirectURL, "CREATE UNLOGGED TABLE cache AS SELECT generate_series(1, 3)")
	expect := func(job harness.Job, note, cached string) {
		t.Helper()
		s.expect(t, note)
		warns := strings.Contains(fmt.Sprint(job.Warnings), "unlogged tables have no history")
		if got := harness.Psql(t, s.DirectURL, "SELECT count(*) FROM cache"); got != cached || warns != (cached == "0") {
			t.Fatalf("the unlogged table has %s rows, want %s, and the warnings are %q", got, cached, job.Warnings)
		}
	}
	past := s.write(t, "past")
	s.write(t, "present")
	first := server.ServerDir(t, s.Branch)
	older, undo := s.rewind(t, past)
	expect(older, "past", "0")
	second := server.ServerDir(t, s.Branch)
	newer, _ := s.rewind(t, undo)
	expect(newer, "present", "3")

	for id, age := range map[string]string{older.ID: "24:01", newer.ID: "23:50"} {
		harness.Exec(t, server.Catalog(t), "UPDATE jobs SET finished_at = now() - $2::text::interval WHERE id = $1", id, age)
	}
	server.Restart(t)
	awaitGone(t, first)
	last, _ := s.rewind(t, undo)
	expect(last, "present", "0")
	if len(glob(second)) == 0 {
		t.Error("a folder has gone before its day was over")
	}
}

func TestARewindKeepsTheBranchsPasswordsAndName(t *testing.T) {
	t.Parallel()
	s := newMain(t, harness.Shared(t), nil).newChild(t, "child", true)
	past, old := s.write(t, "past"), s.DirectURL
	s.write(t, "present")
	s.call(t, http.MethodPatch, "", harness.JSON{"slug": "renamed"})
	var rotated harness.Branch
	s.server.Call(t, http.MethodPost, "/v1/branches/"+s.ID+"/credentials/rotate", harness.JSON{"overlap": "0s"}).Expect(t, http.StatusOK).Decode(t, &rotated)
	s.Branch = rotated
	revoked := harness.ParseURL(t, s.DirectURL)
	password, _ := harness.ParseURL(t, old).User.Password()
	revoked.User = url.UserPassword(revoked.User.Username(), password)

	s.expectAt(t, past, "past")
	s.rewind(t, past)
	s.expect(t, "past")
	if name := harness.Psql(t, s.DirectURL, "SELECT current_database()"); name != s.Database || !strings.Contains(name, "renamed") {
		t.Errorf("the database is %s, and the API says %s", name, s.Database)
	}
	if _, err := harness.TryConnect(t, revoked.String()); harness.SQLState(err) != "28P01" {
		t.Errorf("the old password gets %v", err)
	}
}

func TestScheduledJobsRunAfterARewindButNotInANewBranch(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	s := newMain(t, server, harness.JSON{"postgres_version": pgtest.ToolsWithCron(t).Major})
	server.Call(t, http.MethodPatch, "/v1/projects/"+s.project.ID+"/policy", harness.JSON{"allowed_extensions": "pg_cron"}).Expect(t, http.StatusOK)
	server.Call(t, http.MethodPost, "/v1/branches/"+s.ID+"/extensions", harness.JSON{"name": "pg_cron"}).Expect(t, http.StatusCreated)
	harness.Psql(t, s.DirectURL, "SELECT cron.schedule('@reboot', 'CREATE TABLE ran ()')")
	past := s.write(t, "past")
	s.write(t, "present")

	then := server.BranchAt(t, s.project, s.Branch, "then", past)
	if got := harness.Psql(t, then.DirectURL, "SELECT active, to_regclass('ran') IS NOT NULL FROM cron.job"); got != "f|f" {
		t.Errorf("in a new branch, whether the job is active and has run is %s", got)
	}
	s.rewind(t, past)
	harness.Eventually(t, func() error {
		if got := harness.Psql(t, s.DirectURL, "SELECT active, to_regclass('ran') IS NOT NULL FROM cron.job"); got != "t|t" {
			return fmt.Errorf("after a rewind, whether the job is active and has run is %s", got)
		}
		return nil
	})
}
