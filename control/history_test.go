package control_test

import (
	"fmt"
	"testing"
	"time"

	"axiomdb/control/internal/access"
	"axiomdb/internal/catalog/db"
)

// past is a dedicated project without a worker, whose main has a history of three days with a gap.
type past struct {
	project
	p    *platform
	main string
	now  time.Time
}

func newPast(t *testing.T, fields ...object) past {
	p := newPlatform(t)
	p.addEmbeddedHostRecord()
	h := past{p: p, project: p.admin.newProjectRecord(fields...), now: time.Now().UTC().Truncate(time.Second)}
	h.main = "/v1/branches/" + h.mainID
	p.finishJobs()
	p.addHistoryRecord(h.mainID, db.Span{From: h.ago(72), Until: new(h.ago(50))}, db.Span{From: h.ago(48)})
	return h
}

func (h past) ago(hours int) time.Time { return h.now.Add(-time.Duration(hours) * time.Hour) }

func (p *platform) addHistoryRecord(branchID string, spans ...db.Span) {
	p.exec("INSERT INTO branch_history (branch_id, spans, replacements, caught_up, bytes, problem) VALUES ($1, $2, '[]', false, 4096, '')", branchID, spans)
}

func (p *platform) addEventRecord(branchID, id string, at time.Time) {
	p.exec("INSERT INTO history_events VALUES ($1, $2, $3, 777, 'delete', 'public.orders', 1200)", id, branchID, at)
}

// lastJob returns the newest job's row as JSON.
func (p *platform) lastJob() reply {
	r := reply{t: p.t, call: "the last job"}
	must(p.t, p.catalog.QueryRow(p.t.Context(), "SELECT to_jsonb(j), to_jsonb(j)::text FROM jobs j ORDER BY seq DESC LIMIT 1").Scan(&r.body, &r.raw))
	return r
}

func TestHistoryShowsWhatCanBeReached(t *testing.T) {
	h := newPast(t)
	p, path := h.p, h.main+"/history"
	shown := p.admin.get(path).is(200).has(object{
		"days": 7, "earliest_at": h.ago(72), "archived_until": nil, "verified_at": nil, "bytes": 4096, "problem": nil,
		"gaps": []object{{"from": h.ago(50), "until": h.ago(48)}}, "replacements": []object{},
	})
	if latest := shown.time("latest_at"); latest.Before(h.now) || latest.After(time.Now()) {
		t.Errorf("latest_at is %s, and not now", latest)
	}

	p.exec("UPDATE hosts SET history_checked_at = $1", h.ago(1))
	p.exec("UPDATE branch_history SET archived_until = $1, verified_at = $2, problem = 'the store is down', replacements = $3",
		h.ago(5), h.ago(9), db.Replacements{{Kind: db.Restore, At: h.ago(30)}, {Kind: db.Rewind, At: h.ago(6), To: new(h.ago(7))}})
	rewind := object{"kind": "rewind", "at": h.ago(6), "to": h.ago(7)}
	p.admin.get(path).has(object{
		"archived_until": h.ago(5), "verified_at": h.ago(9), "problem": "the store is down",
		"replacements": []object{{"kind": "restore", "at": h.ago(30), "to": nil}, rewind},
	})
	_, viewer := p.newMember(h.project, "viewer")
	viewer.get(path).has(object{"problem": access.Redacted})
	p.exec("UPDATE branch_history SET caught_up = true")
	p.admin.get(path).has(object{"archived_until": h.ago(1)})

	for id, hours := range map[string]int{"old": 60, "in_gap": 49, "a": 3, "b": 3, "c": 3, "new": 2} {
		p.addEventRecord(h.mainID, id, h.ago(hours))
	}
	p.exec("UPDATE history_events SET kind = 'drop', table_name = NULL, row_count = NULL WHERE id = 'c'")
	first := p.admin.get(path + "/events?limit=2").is(200).has(object{"data": []object{
		{"id": "new", "at": h.ago(2), "kind": "delete", "table": "public.orders", "rows": 1200},
		{"id": "c", "at": h.ago(3), "kind": "drop", "table": nil, "rows": nil},
	}})
	rest := p.admin.get(path + "/events?limit=3&cursor=" + first.text("pagination.cursor")).has(object{"pagination.has_more": false})
	equal(t, "the second page", rest.column("id"), []string{"b", "a", "old"})
	p.admin.get(path+"/events?cursor=A"+first.text("pagination.cursor")).invalid("cursor", "not one of this list")

	p.admin.patch(h.path, object{"history_days": 1}).is(200)
	shown = p.admin.get(path).has(object{"days": 1, "gaps": []object{}, "replacements": []object{rewind}})
	equal(t, "the history's length", shown.time("latest_at").Sub(shown.time("earliest_at")), 24*time.Hour)
	equal(t, "a day's events", p.admin.get(path+"/events").column("id"), []string{"new", "c", "b", "a"})

	p.admin.patch(h.path, object{"history_days": 0}).is(200)
	p.admin.get(path).has(object{"days": 0, "earliest_at": nil, "latest_at": nil, "archived_until": nil, "bytes": 0})
	p.admin.get(path + "/events").has(object{"data": []object{}})
}

func TestHistoryIsTurnedOnAndOff(t *testing.T) {
	h := newPast(t)
	p := h.p
	h.has(object{"history_days": 7, "main_branch.history": true})
	p.admin.newProjectRecord(object{"history_days": 0}).has(object{"history_days": 0, "main_branch.history": false})
	p.admin.patch(h.path, object{"history_days": 91}).invalid("history_days", "at most 90")
	p.admin.patch(h.path, object{"history_days": -1}).invalid("history_days", "at least 0")
	p.admin.patch(h.main, p.admin.get(h.main).body).is(200)
	p.admin.patch(h.main, object{"history": false}).invalid("history", "history_days")

	_, member := p.newMember(h.project, "member")
	member.async().post(h.path+"/branches", object{"slug": "asked", "history": true}).is(202).has(object{"history": true})
	p.lastEvent().has(object{"event": "BRANCH_CREATED", "metadata.history": true, "metadata.at": nil})
	child := "/v1/branches/" + member.newBranchRecord(h.project, "child")
	rewind := func() reply {
		return p.admin.post(child+"/rewind", object{"at": h.now, "confirm": "child"}).fails(400, "OUTSIDE_HISTORY")
	}
	member.get(child).has(object{"history": false})
	rewind().says("set the branch's history to true")
	member.patch(child, object{"history": true, "slug": "other"}).invalid("history", "two requests")
	member.patch(child, object{"history": true}).is(200).has(object{"history": true})
	p.lastEvent().has(object{"event": "BRANCH_UPDATED", "metadata": object{"old": object{"history": false}, "new": object{"history": true}}})
	member.get(child + "/history").has(object{"days": 7, "earliest_at": nil})
	rewind().says("no history yet")

	member.patch(child, object{"history": false}).fails(403, "FORBIDDEN").says("owner")
	member.patch(h.path, object{"history_days": 1}).fails(403, "FORBIDDEN")
	p.admin.patch(h.path, object{"history_days": 0}).is(200).has(object{"history_days": 0})
	p.lastEvent().has(object{"metadata": object{"old": object{"history_days": 7}, "new": object{"history_days": 0}}})
	p.admin.get(h.main).has(object{"history": false})
	rewind().says("set the project's history_days above 0")
	p.admin.patch(child, object{"history": false}).is(200).has(object{"history": false})
}

func TestSharedBranchesHaveNoHistory(t *testing.T) {
	h := newPast(t, object{"branch_hosting": "shared"})
	p := h.p
	id := p.admin.newBranchRecord(h.project, "child")
	child := "/v1/branches/" + id
	for _, refusal := range []reply{
		p.admin.get(child + "/history"), p.admin.get(child + "/history/events"), p.admin.get(child + "/rewind"),
		p.admin.post(child+"/rewind", object{"at": h.now, "confirm": "child"}),
		p.admin.patch(child, object{"history": true}),
		p.admin.post(h.path+"/branches", object{"slug": "new", "history": true}),
		p.admin.post(h.path+"/branches", object{"slug": "new", "copy": "data", "source_branch_id": id, "at": h.now}),
	} {
		refusal.fails(409, "NEEDS_DEDICATED_HOSTING")
	}
	p.admin.async().post(h.path+"/branches", object{"slug": "then", "copy": "data", "at": h.now, "history": true}).is(202).has(object{"hosting": "dedicated"})
	p.admin.get(h.path).has(object{"branch_hosting": "shared"})
	p.admin.newProjectRecord(object{"hosting": "shared"}).has(object{"main_branch.history": false})
}

func TestBranchesAndRewindsTakeOnlyMomentsOfTheHistory(t *testing.T) {
	h := newPast(t)
	p := h.p
	p.admin.patch("/v1/policy", object{"max_branches": 100}).is(200)
	p.addEventRecord(h.mainID, "mistake", h.ago(2))
	p.addEventRecord(h.mainID, "expired", h.ago(100))
	p.addEventRecord(p.admin.newBranchRecord(h.project, "child"), "foreign", h.ago(2))
	backup, serial := p.admin.newBackupRecord(h.mainID, "rows"), 0

	for kind, ask := range map[string]func(object) reply{
		"rewind_branch": func(body object) reply {
			body["confirm"] = "main"
			return p.admin.async().post(h.main+"/rewind", body)
		},
		"create_branch": func(body object) reply {
			serial++
			body["slug"], body["copy"] = fmt.Sprint("then-", serial), "data"
			return p.admin.async().post(h.path+"/branches", body)
		},
	} {
		accepts := func(body object) reply {
			ask(body).is(202)
			p.finishJobs()
			return p.lastJob().has(object{"kind": kind, "args.source_branch_id": h.mainID, "args.copy": "data"})
		}
		precise := h.ago(1).Add(123456789).In(time.FixedZone("", 2*60*60))
		accepts(object{"at": precise}).has(object{"args.moment": object{"at": h.ago(1).Add(123456000)}})
		p.lastEvent().has(object{"metadata.at": h.ago(1).Add(123456000), "metadata.before_event": nil})
		accepts(object{"before_event": "mistake"}).has(object{"args.moment": object{"at": h.ago(2), "before_lsn": 777}})
		p.lastEvent().has(object{"metadata.at": h.ago(2), "metadata.before_event": "mistake"})
		for _, hours := range []int{72, 50, 48} {
			accepts(object{"at": h.ago(hours)})
		}
		before := time.Now().Truncate(time.Microsecond)
		if at := accepts(object{"at": before.Add(4 * time.Second)}).time("args.moment.at"); at.Before(before) || at.After(time.Now()) {
			t.Errorf("a time that is a little ahead became %s, and not now", at)
		}

		for _, at := range []time.Time{h.ago(72).Add(-time.Microsecond), h.ago(-1), {}} {
			ask(object{"at": at}).fails(400, "OUTSIDE_HISTORY").has(object{"field": "at", "earliest_at": h.ago(72)}).
				says("from " + h.ago(72).Format(time.RFC3339)).time("latest_at")
		}
		ask(object{"at": h.ago(49)}).fails(400, "OUTSIDE_HISTORY").says("gap between " + h.ago(50).Format(time.RFC3339))
		ask(object{"before_event": "expired"}).fails(400, "OUTSIDE_HISTORY").has(object{"field": "before_event"})
		ask(object{"before_event": "foreign"}).fails(404, "NOT_FOUND").says("branch main has no event")
		ask(object{"at": h.now, "before_event": "mistake"}).invalid("before_event", "not both")
		ask(object{"at": "14:03"}).invalid("at", "RFC 3339")
	}
	p.admin.post(h.main+"/rewind", object{"confirm": "main"}).invalid("at", "give at")
	p.admin.post(h.path+"/branches", object{"slug": "then", "at": h.now}).invalid("at", "set copy to data")
	p.admin.post(h.path+"/branches", object{"slug": "then", "copy": "schema", "before_event": "mistake"}).invalid("before_event", "set copy to data")
	p.admin.post("/v1/backups/"+backup+"/restore", object{"slug": "then", "at": h.now}).invalid("at", "not a field")
	p.newServiceToken(h.project, "ci").post(h.path+"/branches", object{"slug": "then", "copy": "data", "at": h.now}).fails(403, "FORBIDDEN")
}

func TestGoingBackReservesTheSizeOfThatMoment(t *testing.T) {
	h := newPast(t)
	p := h.p
	child := p.admin.async().post(h.path+"/branches", object{"slug": "child", "history": true}).is(202).text("id")
	p.exec("UPDATE branches SET status = 'active'")
	p.finishJobs()
	p.addHistoryRecord(child, db.Span{From: h.ago(40)})
	for hours, bytes := range map[int]int{30: 1 << 30, 20: 1 << 20, 10: 2 << 20} {
		p.exec("INSERT INTO branch_samples SELECT id, $1, $2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0 FROM branches", h.ago(hours), bytes)
	}
	large, small := h.ago(25), h.ago(15)
	p.admin.post(h.path+"/branches", object{"slug": "then", "copy": "data", "at": large}).fails(409, "STORAGE_QUOTA_EXCEEDED")
	p.admin.post("/v1/branches/"+child+"/rewind", object{"at": large, "confirm": "child"}).fails(409, "STORAGE_QUOTA_EXCEEDED")
	p.admin.async().post(h.path+"/branches", object{"slug": "then", "copy": "data", "at": small}).is(202)
	p.lastJob().has(object{"args.reserved_bytes": 2 << 20})
	p.admin.async().post(h.main+"/rewind", object{"at": large, "confirm": "main"}).is(202)
	p.lastJob().has(object{"args.reserved_bytes": 1 << 30})
}
