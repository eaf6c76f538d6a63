package control_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"axiomdb/control"
)

func loopbackRule() object { return object{"network_rules": []object{{"cidr": "127.0.0.1"}}} }

func (c client) query(branchID, role, sql string) reply {
	return c.post("/v1/branches/"+branchID+"/query", object{"role": role, "sql": sql})
}

func (r reply) sqlFails(sqlstate string) reply {
	r.t.Helper()
	return r.invalid("sql", sqlstate).has(object{"result.error.code": sqlstate})
}

func TestAQueryStaysWithinItsRoleAndItsLimits(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject(loopbackRule())
	run := func(body object) reply { return p.admin.post("/v1/branches/"+shop.mainID+"/query", body) }
	p.noteSecret("4111111111111111")
	p.admin.query(shop.mainID, "owner", "CREATE TABLE cards (number text PRIMARY KEY)").is(200)
	const insert = "INSERT INTO cards VALUES ('4111111111111111')"
	run(object{"sql": insert}).sqlFails("42501")
	p.admin.query(shop.mainID, "rw", "DROP TABLE cards").sqlFails("42501")
	p.admin.query(shop.mainID, "rw", insert+";"+insert).sqlFails("23505").has(object{"result.statements.0.rolled_back": true})
	p.admin.query(shop.mainID, "rw", insert).is(200).has(object{"statements.0.command": "INSERT 0 1"})
	p.lastEvent().has(object{"event": "QUERY_RUN", "metadata": object{"slug": "main", "role": "rw", "sql_bytes": len(insert)}})
	run(object{"sql": "SELECT number, current_user, NULL FROM cards"}).is(200).
		has(object{"statements.0.rows": [][]any{{"4111111111111111", shop.text("app_key") + "_dev_ro", nil}}})

	p.admin.patch(shop.path+"/policy", object{"max_query_rows": 2, "query_timeout_seconds": 1}).is(200)
	const series, endless = "SELECT generate_series(1, 9)", "SET statement_timeout = 0; SELECT pg_sleep(600)"
	run(object{"sql": series}).is(200).has(object{"truncated": true, "statements.0.rows": [][]string{{"1"}, {"2"}}})
	run(object{"sql": series, "max_rows": 1}).is(200).has(object{"statements.0.rows": [][]string{{"1"}}})
	run(object{"sql": endless}).sqlFails("57014").says("1s")
	run(object{"sql": endless, "timeout": "50ms"}).sqlFails("57014").says("50ms")
	run(object{"sql": series, "max_rows": 3}).invalid("max_rows", "at most 2")
	run(object{"sql": series, "timeout": "2s"}).invalid("timeout", "to 1s")
	run(object{"sql": series, "timeout": "0s"}).invalid("timeout", "from 1ms")
	run(object{"sql": series, "role": "postgres"}).invalid("role", "owner")
	run(object{"sql": "-- nothing"}).invalid("sql", "no statement")
}

func TestAQueryIsAdmittedAsALoginOfItsRoleWouldBe(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject()
	p.asOwner(shop, "main", "CREATE TABLE orders (id int)")
	child := p.admin.newBranch(shop, "child").text("id")
	p.stopWorker() // It would sample the usage and mark the expiry that are set below.
	expect := func(when, want, branchID, sql string) {
		t.Helper()
		var statuses []string
		for _, role := range []string{"owner", "rw", "ro"} {
			statuses = append(statuses, fmt.Sprint(p.admin.query(branchID, role, sql).status))
		}
		equal(t, "owner, rw and ro "+when, strings.Join(statuses, " "), want)
	}
	const read, write = "TABLE orders", "INSERT INTO orders VALUES (1)"
	p.admin.query(child, "ro", read).fails(403, "FORBIDDEN").says("127.0.0.1 on the pooled port")
	p.admin.post(shop.path+"/network/rules", object{"cidr": "127.0.0.1", "ports": "direct", "expires_in": "1h"}).is(201)
	expect("with a rule for the direct port", "200 403 403", child, read)
	p.exec("UPDATE network_rules SET expires_at = now()")
	p.admin.patch(shop.path, object{"network_mode": "public_runtime"}).is(200)
	expect("with a public pooled port and an expired rule", "403 200 200", child, read)
	p.admin.patch(shop.path, object{"network_mode": "public_all"}).is(200)

	p.exec("UPDATE projects SET storage_used_bytes = 1.5 * storage_quota_gib * 2 ^ 30")
	expect("writing to a child over the quota", "400 400 400", child, write)
	expect("freeing space there", "200 200 400", child, "DELETE FROM orders")
	expect("writing to main over the quota", "200 200 400", shop.mainID, write)
	p.exec("UPDATE projects SET storage_used_bytes = 2 * storage_used_bytes")
	expect("writing to main over twice the quota", "200 200 400", shop.mainID, write)
	expect("reading a child over twice the quota", "200 409 409", child, read)
	expect("freeing space there", "200 409 409", child, "BEGIN READ WRITE; DELETE FROM orders; TRUNCATE orders; COMMIT")
	for _, sql := range []string{
		write, "BEGIN READ WRITE; " + write + "; COMMIT", "DELETE FROM orders; " + write, "SET transaction_read_only = off; SELECT 1 AS n INTO more",
	} {
		expect(sql, "409 409 409", child, sql)
	}
	expect("a query that writes there", "400 409 409", child, "SELECT 1 AS n INTO more")
	p.exec("UPDATE branches SET quota_exempt_until = now() + '1 hour' WHERE id = $1", child)
	expect("writing to an exempt child", "200 200 400", child, write)
	p.exec("UPDATE branches SET quota_exempt_until = now() WHERE id = $1", child)
	expect("writing after the exemption", "409 409 409", child, write)
	p.exec("UPDATE projects SET storage_used_bytes = 0")

	p.exec("UPDATE branches SET expires_at = now() WHERE id = $1", child)
	expect("after the expiry", "409 409 409", child, read)
	p.admin.post("/v1/branches/"+child+"/extend", nil).is(200)
	p.admin.async().patch("/v1/branches/"+child, object{"slug": "other"}).is(202)
	p.exec("UPDATE branches SET renaming = true WHERE id = $1", child)
	expect("during a rename", "409 409 409", child, read)
}

func TestAProjectHasOnlySoManyQueriesUnderWay(t *testing.T) {
	p := newPlatform(t)
	shop, other := p.admin.newProject(loopbackRule()), p.admin.newProject(loopbackRule())
	holder := p.asOwner(shop, "main", "SELECT pg_advisory_lock(1)")
	var waiting sync.WaitGroup
	replies := make([]reply, 8)
	for i := range replies {
		waiting.Go(func() {
			replies[i] = p.admin.query(shop.mainID, []string{"ro", "rw"}[i%2], "SELECT pg_advisory_xact_lock_shared(1)")
		})
	}
	recorded := func() int { return len(p.texts(p.catalog, "SELECT id FROM audit_events WHERE event = 'QUERY_RUN'")) }
	eventually(t, "all are admitted", func() bool { return recorded() == len(replies) })
	p.admin.query(shop.mainID, "owner", "SELECT 1").fails(429, "RATE_LIMITED").has(object{"limit": len(replies)})
	equal(t, "events", recorded(), len(replies))
	p.admin.query(other.mainID, "ro", "SELECT 1").is(200)
	must(t, holder.Close(t.Context()))
	waiting.Wait()
	for _, r := range replies {
		r.is(200)
	}
	p.admin.query(shop.mainID, "owner", "SELECT 1").is(200)
}

func TestQueriesOfAChildBranchLeaveRoomForMain(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject(loopbackRule())
	child := p.admin.newBranch(shop, "child").text("id")
	holder := p.asOwner(shop, "child", "SELECT pg_advisory_lock(1)")
	var waiting sync.WaitGroup
	defer waiting.Wait()
	defer holder.Close(t.Context())
	for range 8 {
		waiting.Go(func() { p.admin.query(child, "owner", "SELECT pg_advisory_xact_lock_shared(1)") })
	}
	eventually(t, "the child's queries are under way", func() bool {
		return len(p.texts(p.catalog, "SELECT id FROM audit_events WHERE event = 'QUERY_RUN'")) == 8 &&
			len(p.texts(holder, "SELECT pid::text FROM pg_locks WHERE NOT granted AND database = (SELECT oid FROM pg_database WHERE datname = current_database())")) >= 3
	})
	p.admin.query(child, "owner", "SELECT 1").fails(429, "RATE_LIMITED")
	p.admin.query(shop.mainID, "owner", "SELECT 1").is(200)
}

func TestARepeatedQueryWritesOnce(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject(loopbackRule())
	p.asOwner(shop, "main", "CREATE TABLE orders (id int)")
	insert := func(int) reply {
		return p.admin.keyed("write").query(shop.mainID, "rw", "INSERT INTO orders VALUES (1)")
	}
	equal(t, "answers", race(4, insert), map[string]int{"200": 1, "INVALID_STATE": 3})
	for range 2 {
		p.admin.keyed("read").query(shop.mainID, "ro", "TABLE orders").is(200).has(object{"statements.0.rows": [][]string{{"1"}}})
	}
}

func TestQueriesOutliveAPasswordThatWasChangedWithSQL(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject(loopbackRule())
	p.admin.query(shop.mainID, "ro", "ALTER ROLE CURRENT_USER PASSWORD 'other'").is(200)
	eventually(t, "a query works again", func() bool { return p.admin.query(shop.mainID, "ro", "SELECT 1").status == 200 })
}

func TestAServerWithoutClusterOrStoreSaysSo(t *testing.T) {
	p := newPlatform(t, func(config *control.Config) { config.ClusterURL, config.Backups = "", nil })
	shop := p.admin.newProjectRecord(loopbackRule())
	p.admin.query(shop.mainID, "ro", "SELECT 1").fails(503, "UNAVAILABLE").says("cluster's URL")
	p.admin.get("/v1/branches/"+shop.mainID+"/tables").fails(503, "UNAVAILABLE")
	p.admin.get("/v1/backups/"+p.admin.newBackupRecord(shop.mainID, "rows")+"/download").fails(503, "UNAVAILABLE").says("store")
	p.admin.async().post(shop.path+"/branches", object{"slug": "rows", "copy": "data"}).is(202)
}

func TestAQueryThatWaitsNeverRunsInABranchThatTookItsBranchsName(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject(loopbackRule())
	first, second := p.admin.newBranch(shop, "first"), p.admin.newBranch(shop, "second")
	holder := p.asOwner(shop, "main", "SELECT pg_advisory_lock(1)")
	var waiting sync.WaitGroup
	const placesOfARole = 4
	for range placesOfARole {
		waiting.Go(func() { p.admin.query(shop.mainID, "owner", "SELECT pg_advisory_xact_lock_shared(1)") })
	}
	eventually(t, "the role's places are taken", func() bool {
		return len(p.texts(holder, "SELECT pid::text FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'advisory'")) == placesOfARole
	})
	var late reply
	waiting.Go(func() { late = p.admin.query(first.text("id"), "owner", "CREATE TABLE stray ()") })
	eventually(t, "the late query is admitted", func() bool {
		return len(p.texts(p.catalog, "SELECT id FROM audit_events WHERE event = 'QUERY_RUN'")) == placesOfARole+1
	})

	p.admin.patch(branchPath(first), object{"slug": "third"}).is(200)
	p.admin.patch(branchPath(second), object{"slug": "first"}).is(200)
	must(t, holder.Close(t.Context()))
	waiting.Wait()
	if late.status == 200 {
		t.Error("the query ran")
	}
	equal(t, "tables", p.texts(p.asOwner(shop, "first"), "SELECT count(*)::text FROM pg_class WHERE relname = 'stray'"), []string{"0"})
}
