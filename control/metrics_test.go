package control_test

import (
	"fmt"
	"net/url"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/dbctl"
	"axiomdb/internal/pg/pgtest"
)

func sampleOften(config *dbctl.Config) { config.SampleInterval = 100 * time.Millisecond }

// newSamplingPlatform is newPlatform with a worker that samples ten times a second.
func newSamplingPlatform(t *testing.T, adjust ...func(*dbctl.Config)) *platform {
	p := newPlatform(t)
	p.stopWorker()
	p.stopWorker = p.startWorker(append(adjust, sampleOften)...)
	return p
}

func (in project) metricsPath() string { return "/v1/branches/" + in.mainID + "/metrics" }

func (r reply) metric(name string) float64 {
	value, _ := r.at("metrics." + name).(float64)
	return value
}

// awaitSamples returns main's sample once this many more have been taken.
func (p *platform) awaitSamples(in project, count int) reply {
	p.t.Helper()
	sample := p.admin.get(in.metricsPath()).is(200)
	for range count {
		last := sample.text("sampled_at")
		eventually(p.t, "there is a new sample", func() bool {
			sample = p.admin.get(in.metricsPath()).is(200)
			return sample.text("sampled_at") != last
		})
	}
	return sample
}

func (p *platform) awaitMetric(in project, name string, least float64) reply {
	p.t.Helper()
	eventually(p.t, fmt.Sprint(name, " reaches ", least), func() bool { return p.admin.get(in.metricsPath()).metric(name) >= least })
	return p.awaitSamples(in, 2)
}

// workAndLeave runs statements in main, in a session that reports its statistics as it ends.
func (p *platform) workAndLeave(in project, statements ...string) {
	p.t.Helper()
	p.leaveSession(p.asOwner(in, "main", statements...))
}

func (p *platform) leaveSession(conn *pgx.Conn) {
	pid := conn.PgConn().PID()
	must(p.t, conn.Close(p.t.Context()))
	eventually(p.t, "the backend has gone", func() bool {
		return p.texts(p.catalog, "SELECT pid::text FROM pg_stat_activity WHERE pid = $1", pid) == nil
	})
}

func TestFirstReadTakesASample(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject()
	first := p.admin.async().get(shop.metricsPath()).is(200).has(object{
		"branch_id": shop.mainID, "metrics.rows_inserted": 0, "metrics.total_connections": 0, "metrics.cache_hit_ratio": nil,
	})
	p.admin.get(shop.metricsPath()).is(200).has(object{"sampled_at": first.at("sampled_at")})
	p.admin.get(shop.path + "/usage").is(200).has(object{"data.0.storage_bytes": first.at("metrics.storage_bytes")})
	p.admin.get(shop.metricsPath() + "/history").is(200).has(object{"step": "1min", "data": []any{first.body}})
}

func TestMetricsFollowRealActivityAndNeverGoDown(t *testing.T) {
	p := newSamplingPlatform(t)
	shop := p.admin.newProject()
	before := p.awaitSamples(shop, 1)
	p.exec("INSERT INTO branch_connections VALUES ($1, 7)", shop.mainID)
	p.exec("INSERT INTO gateway_readings VALUES ('gw_1', $1, 2, 7, 0, 0, 0, now() + interval '1h')", shop.mainID)
	p.workAndLeave(shop, "CREATE TABLE t AS SELECT generate_series(1, 1000) AS n", "UPDATE t SET n = 0 WHERE n <= 30",
		"DELETE FROM t WHERE n > 980", "BEGIN", "ROLLBACK", "SELECT pg_sleep(0.2)")
	busy := p.awaitMetric(shop, "rows_deleted", 20).has(object{
		"metrics.rows_inserted": 1000, "metrics.rows_updated": 30, "metrics.rows_deleted": 20,
		"metrics.active_connections": 2, "metrics.total_connections": 7,
		"metrics.transactions_rolled_back": before.metric("transactions_rolled_back") + 1,
	})
	equal(t, "storage_gib", busy.metric("storage_gib"), busy.metric("storage_bytes")/(1<<30))
	for name, gain := range map[string]float64{"storage_bytes": 30_000, "cpu_seconds": 0.2, "transactions_committed": 4, "cache_hit_ratio": 0.01} {
		if busy.metric(name) < before.metric(name)+gain {
			t.Errorf("%s went from %v to %v, want %v more", name, before.metric(name), busy.metric(name), gain)
		}
	}

	p.workAndLeave(shop, "DROP TABLE t", "CREATE TABLE u AS SELECT generate_series(1, 5) AS n")
	busy = p.awaitMetric(shop, "rows_inserted", 1005).has(object{"metrics.rows_inserted": 1005})

	superuser := p.connect(pgtest.URL(shop.text("main_branch.database_name")))
	p.texts(superuser, "SELECT pg_stat_reset()::text")
	p.leaveSession(superuser)
	p.workAndLeave(shop, "INSERT INTO u SELECT generate_series(1, 8)")
	after := p.awaitMetric(shop, "rows_inserted", 1006).has(object{"metrics.rows_inserted": 1013})
	for _, name := range []string{"cpu_seconds", "rows_updated", "rows_deleted", "transactions_committed", "transactions_rolled_back"} {
		if after.metric(name) < busy.metric(name) {
			t.Errorf("%s fell from %v to %v", name, busy.metric(name), after.metric(name))
		}
	}
}

func TestSamplingLeavesAnIdleDatabaseAlone(t *testing.T) {
	p := newSamplingPlatform(t)
	shop := p.admin.newProject()
	before := p.awaitSamples(shop, 3)
	uncounted := func(sample reply) (commits float64) {
		must(t, p.catalog.QueryRow(t.Context(), "SELECT xact_commit FROM pg_stat_database WHERE datname = $1",
			shop.text("main_branch.database_name")).Scan(&commits))
		return commits - sample.metric("transactions_committed")
	}
	samplersOwn := uncounted(before)
	p.workAndLeave(shop, "CREATE TABLE t ()")
	p.asOwner(shop, "main")
	settled := p.awaitSamples(shop, 5)
	if settled.metric("transactions_committed") <= before.metric("transactions_committed") {
		t.Error("the client's transactions were not counted")
	}
	if uncounted(settled) < samplersOwn+2 {
		t.Error("the sampler's login and transaction were counted")
	}
	traces := func() []string {
		return p.texts(p.catalog, `SELECT sessions::text FROM pg_stat_database WHERE datname = $1
			UNION ALL SELECT count(*)::text FROM branch_samples`, shop.text("main_branch.database_name"))
	}
	was := traces()
	p.awaitSamples(shop, 5).has(object{"metrics": settled.at("metrics")})
	equal(t, "sessions and stored samples", traces(), was)
}

func TestWorkersShareOneRoundPerInterval(t *testing.T) {
	p := newPlatform(t)
	round := func() []string {
		return p.texts(p.catalog, "SELECT started_at::text FROM sampling_clock WHERE started_at > 'epoch'")
	}
	eventually(t, "the first round has begun", func() bool { return round() != nil })
	first := round()
	p.stopWorker()
	p.startWorker(func(config *dbctl.Config) { config.SampleInterval = time.Hour })
	p.admin.newProject()
	equal(t, "the latest round", round(), first)
}

func TestSamplingOutlastsHostileAndBrokenDatabases(t *testing.T) {
	p := newSamplingPlatform(t)
	hostile, broken := p.admin.newProject(), p.admin.newProject()
	p.exec("ALTER DATABASE " + broken.text("main_branch.database_name") + " ALLOW_CONNECTIONS false")
	p.exec("DELETE FROM branch_sampling WHERE branch_id = $1", broken.mainID)

	locker := p.asOwner(hostile, "main")
	p.workAndLeave(hostile, "CREATE TABLE t AS SELECT 1 AS n", "CREATE VIEW public.pg_class AS SELECT 1 / 0 AS oid",
		"ALTER ROLE CURRENT_USER SET statement_timeout = 1", "ALTER ROLE CURRENT_USER SET search_path = public, pg_catalog",
		"ALTER ROLE CURRENT_USER SET default_transaction_read_only = on")
	_, err := locker.Exec(t.Context(), "BEGIN; LOCK t; ALTER ROLE CURRENT_USER RESET statement_timeout")
	must(t, err)
	p.admin.patch(hostile.path+"/policy", object{"temp_file_limit_mib": 5}).is(200)
	p.exec("UPDATE branch_sampling SET tally = '{}', table_counts = '{}', sampled_at = now() WHERE branch_id = $1", hostile.mainID)

	p.awaitSamples(hostile, 3).has(object{"metrics.rows_inserted": 1})
	if p.awaitSamples(broken, 2).metric("storage_bytes") == 0 {
		t.Error("a database that takes no connections was not sized")
	}
}

func TestSamplingReinstatesErasedDefaultPrivileges(t *testing.T) {
	p := newSamplingPlatform(t)
	shop := p.admin.newProject()
	p.workAndLeave(shop, "DROP OWNED BY CURRENT_USER")
	p.awaitSamples(shop, 2)
	owner := p.asOwner(shop, "main", "CREATE SCHEMA app", "CREATE TABLE app.t ()")
	equal(t, "rw may insert", p.texts(owner, "SELECT has_table_privilege($1, 'app.t', 'INSERT')::text", shop.text("credentials.role")), []string{"true"})
}

func TestHistoryIsSteppedBoundedAndPruned(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject()
	latest := p.admin.get(shop.metricsPath()).is(200)
	end, err := time.Parse(time.RFC3339, latest.text("sampled_at"))
	must(t, err)
	for size, age := range map[int]time.Duration{1: 50 * 24 * time.Hour, 2: 40 * 24 * time.Hour, 3: 90 * time.Minute} {
		p.exec("INSERT INTO branch_samples VALUES ($1, $2, $3, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0)", shop.mainID, end.Add(-age), size)
	}
	history := shop.metricsPath() + "/history?"
	ago := func(d time.Duration) string { return url.QueryEscape(end.Add(-d).Format(time.RFC3339Nano)) }

	p.admin.get(history + "step=1h&since=" + ago(2*time.Hour)).is(200).has(object{
		"step": "1h", "data.0.metrics.storage_bytes": 2, "data.1.metrics.storage_bytes": 3, "data.2": latest.body, "data.3": nil,
	})
	equal(t, "days kept", len(p.admin.get(history+"step=1d").is(200).column("sampled_at")), 30)
	p.admin.get(history).is(200).has(object{"step": "22min"})
	p.admin.get(history + "until=" + ago(35*24*time.Hour)).is(200).has(object{"data": []any{}})
	p.admin.get(history + "until=0001-01-01T00:00:00Z").is(200).has(object{"data": []any{}})
	p.admin.get(history+"step=1min").invalid("step", "22min")
	p.admin.get(history+"step=5m").invalid("step", "ambiguous")
	p.admin.get(history+"step=0s").invalid("step", "longer")
	p.admin.get(history+"since="+ago(0)+"&until="+ago(time.Hour)).invalid("since", "later than until")

	p.exec("INSERT INTO usage_hours (project_id, hour) VALUES ($1, now() - interval '401 days')", shop.id)
	p.stopWorker()
	p.startWorker()
	eventually(t, "old usage is pruned", func() bool { return p.texts(p.catalog, "SELECT '' FROM usage_hours WHERE storage_bytes = 0") == nil })
	equal(t, "old samples", p.texts(p.catalog, "SELECT storage_bytes::text FROM branch_samples WHERE storage_bytes < 9 ORDER BY 1"), []string{"2", "3"})
}

func TestUsageIsPagedByHour(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProjectRecord()
	p.exec(`INSERT INTO usage_hours SELECT $1, '2030-01-01T00:00Z'::timestamptz + n * interval '1h', n, 2, 3.5, 4, 5 FROM generate_series(0, 4) n`, shop.id)
	usage := shop.path + "/usage?limit=2&since=2030-01-01T01:30:00Z&until=2030-01-01T04:00:00Z"
	first := p.admin.get(usage).is(200).has(object{"data.0": object{
		"hour": "2030-01-01T01:00:00Z", "storage_bytes": 1, "connections": 2, "connection_seconds": 3.5, "bytes_in": 4, "bytes_out": 5,
	}})
	rest := p.admin.get(usage + "&cursor=" + first.text("pagination.cursor")).is(200).has(object{"pagination.has_more": false})
	equal(t, "the second page", rest.column("hour"), []string{"2030-01-01T03:00:00Z"})
}
