package control_test

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"testing"

	"axiomdb/internal/pg/pgtest"
)

// newHeldProject returns a project whose copies stop halfway until release is called.
func newHeldProject(p *platform) (held project, release func()) {
	held = p.admin.newProject(object{"copy_tables": []string{"public.gate"}})
	signal := "release_" + held.id
	p.asOwner(held, "main", fmt.Sprintf(`
		CREATE FUNCTION released() RETURNS boolean LANGUAGE plpgsql AS $$ BEGIN
			WHILE current_database() NOT LIKE 'sq%%dev' AND NOT EXISTS (SELECT FROM pg_roles WHERE rolname = '%s') LOOP
				PERFORM pg_sleep(0.02);
			END LOOP;
			RETURN true;
		END $$;
		CREATE TABLE gate (id int CHECK (released()));
		INSERT INTO gate VALUES (1)`, signal))
	return held, func() { p.exec("CREATE ROLE " + signal) }
}

// awaitHeldCopies returns the backends of the copies once there are n of them.
func awaitHeldCopies(p *platform, held project, n int) (pids []string) {
	p.t.Helper()
	eventually(p.t, fmt.Sprint(n, " copies are halfway"), func() bool {
		pids = p.texts(p.catalog, "SELECT pid::text FROM pg_stat_activity WHERE usename = $1 AND wait_event = 'PgSleep'", held.text("app_key")+"_dev_owner")
		return len(pids) == n
	})
	return pids
}

func TestAnAsyncCallerFollowsTheJob(t *testing.T) {
	p := newPlatform(t)
	p.stopWorker()
	accepted := p.admin.with("Prefer", "wait=5, Respond-Async").post("/v1/projects", projectBody()).is(202).
		has(object{"status": "creating", "main_branch.status": "creating"})
	path := "/v1/projects/" + accepted.text("id")
	p.admin.get(accepted.header.Get("Location")).is(200).has(object{"id": accepted.text("job_id"), "status": "pending"})
	p.admin.post(path+"/branches", object{"slug": "early"}).fails(409, "INVALID_STATE")

	p.startWorker()
	p.admin.awaitJob(accepted.text("job_id")).has(object{"status": "succeeded"})
	p.admin.get(path).has(object{"status": "active"})
	p.admin.get("/v1/branches/" + accepted.text("main_branch.id") + "/credentials").is(200)
}

func TestAJobThatACrashLeftRunningIsResumed(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject()
	p.asOwner(shop, "main", "CREATE TABLE kept (id int)")
	p.stopWorker()
	// The cluster's part is done, but the catalog never heard of it.
	p.exec(`SET LOCAL session_replication_role = replica;
		UPDATE projects SET status = 'creating'; UPDATE branches SET status = 'creating';
		UPDATE jobs SET status = 'running', finished_at = NULL`)
	p.startWorker()
	eventually(t, "the project is active", func() bool { return p.admin.get(shop.path).text("status") == "active" })
	p.asOwner(shop, "main", "TABLE kept")
	equal(t, "events", p.events(shop.id), []string{"PROJECT_CREATED"})
}

func TestAnInterruptedCopyIsTriedAgain(t *testing.T) {
	for name, interrupt := range map[string]func(p *platform, copyPID string){
		"the worker stops": func(p *platform, _ string) {
			p.stopWorker()
			p.startWorker()
		},
		"the cluster ends the copy's session": func(p *platform, copyPID string) {
			p.exec("SELECT pg_terminate_backend($1::text::int, 10000)", copyPID)
		},
		"the catalog ends the lock's session": func(p *platform, _ string) {
			p.exec("SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'axiomdb job'")
		},
	} {
		t.Run(name, func(t *testing.T) {
			p := newPlatform(t)
			held, release := newHeldProject(p)
			branch := p.admin.async().post(held.path+"/branches", object{"slug": "again"}).is(202)
			interrupt(p, awaitHeldCopies(p, held, 1)[0])
			eventually(t, "a second attempt has begun", func() bool {
				return p.texts(p.catalog, "SELECT id FROM jobs WHERE attempts > 1") != nil
			})
			release()
			p.admin.awaitJob(branch.text("job_id")).has(object{"status": "succeeded"})
			equal(t, "rows", p.texts(p.asOwner(held, "again"), "SELECT id::text FROM gate"), []string{"1"})
			equal(t, "events", p.events(held.id), []string{"PROJECT_CREATED", "BRANCH_CREATED"})
		})
	}
}

func TestAProjectCopiesThreeBranchesAtOnceAndHoldsUpNoOther(t *testing.T) {
	p := newPlatform(t)
	p.startWorker()
	held, release := newHeldProject(p)
	var jobs []string
	for i := range 5 {
		jobs = append(jobs, p.admin.async().post(held.path+"/branches", object{"slug": fmt.Sprint("pr-", i)}).is(202).text("job_id"))
	}
	awaitHeldCopies(p, held, 3)
	p.admin.newBranch(p.admin.newProject(), "quiet")
	var statuses []string
	for _, id := range jobs {
		statuses = append(statuses, p.admin.get("/v1/jobs/"+id).text("status"))
	}
	slices.Sort(statuses)
	equal(t, "jobs", statuses, []string{"pending", "pending", "running", "running", "running"})

	release()
	for _, id := range jobs {
		p.admin.awaitJob(id).has(object{"status": "succeeded"})
	}
	equal(t, "jobs that two workers both ran", p.texts(p.catalog, "SELECT id FROM jobs WHERE attempts > 1"), nil)
	eventually(t, "no lock is left", func() bool {
		return p.texts(p.catalog, `SELECT pid::text FROM pg_locks JOIN pg_database d ON d.oid = database
			WHERE locktype = 'advisory' AND datname = current_database()`) == nil
	})
}

func TestACallerWhoHangsUpDoesNotStopTheWork(t *testing.T) {
	p := newPlatform(t)
	held, release := newHeldProject(p)
	ctx, hangUp := context.WithCancel(t.Context())
	defer hangUp()
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, p.url+held.path+"/branches", encode(object{"slug": "left"}))
	must(t, err)
	request.Header.Set("Authorization", "Bearer "+p.admin.token)
	gone := make(chan struct{})
	go func() {
		defer close(gone)
		if response, err := p.http.Do(request); err == nil {
			response.Body.Close()
			t.Error("the call was answered before the copy had finished")
		}
	}()
	awaitHeldCopies(p, held, 1)
	hangUp()
	<-gone
	release()
	eventually(t, "the branch is active", func() bool { return p.admin.get(held.path+"/branches?slug=left").text("data.0.status") == "active" })
}

func TestAShutdownTellsAWaitingCallerWhereToFollowTheWork(t *testing.T) {
	p := newPlatform(t)
	p.stopWorker()
	answer := make(chan reply, 1)
	go func() { answer <- p.admin.post("/v1/projects", projectBody()) }()
	var jobs []string
	eventually(t, "the job is queued", func() bool {
		jobs = p.texts(p.catalog, "SELECT id FROM jobs")
		return jobs != nil
	})
	p.stopServer()
	(<-answer).fails(503, "UNAVAILABLE").has(object{"job_id": jobs[0]})
}

func TestTheAPIIsUnavailableWhileTheCatalogIsAndThenRecovers(t *testing.T) {
	p := newPlatform(t)
	name := p.catalog.Config().ConnConfig.Database
	outside := p.connect(pgtest.URL("postgres"))
	p.texts(outside, "ALTER DATABASE "+name+" ALLOW_CONNECTIONS false")
	p.texts(outside, "SELECT pg_terminate_backend(pid, 10000)::text FROM pg_stat_activity WHERE datname = $1", name)
	for range p.catalog.Config().MaxConns + 1 { // first on dead connections, then on refused ones
		p.admin.get("/v1/projects").fails(503, "UNAVAILABLE")
	}
	p.admin.get("/readyz").fails(503, "UNAVAILABLE")
	p.admin.get("/healthz").is(200)

	p.texts(outside, "ALTER DATABASE "+name+" ALLOW_CONNECTIONS true")
	p.admin.newProject()
}
