package control_test

import (
	"testing"
	"time"
)

const livePasswords = "SELECT role FROM credentials WHERE coalesce(expires_at > clock_timestamp(), true) ORDER BY role"

func (r reply) time(path string) time.Time {
	r.t.Helper()
	moment, err := time.Parse(time.RFC3339, r.text(path))
	must(r.t, err)
	return moment
}

func TestOldCredentialsWorkUntilTheOverlapEndsAndNeverLearnTheNewOnes(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProjectRecord()
	path := "/v1/branches/" + shop.mainID + "/credentials"
	old := p.admin.get(path).is(200)
	holder := p.as(old.text("tokens.owner"))

	rotated := p.admin.post(path+"/rotate", nil).is(200).has(object{"rotated_roles": []string{"owner", "rw", "ro"}})
	event := p.lastEvent().has(object{"event": "CREDENTIALS_ROTATED", "metadata.overlap": "1h"})
	end := rotated.time("previous_expires_at")
	equal(t, "the overlap", end.Sub(event.time("occurred_at")).Round(time.Minute), time.Hour)
	current := p.admin.get(path).is(200)
	for _, field := range []string{"database_url", "direct_url", "readonly_url", "tokens.owner", "tokens.rw", "tokens.ro"} {
		equal(t, field+" is new", rotated.text(field) != old.text(field), true)
		current.has(object{field: rotated.text(field)})
	}
	equal(t, "passwords that work", p.texts(p.catalog, livePasswords), []string{"owner", "owner", "ro", "ro", "rw", "rw"})
	shown := holder.get(path).is(200).has(object{"direct_url": old.text("direct_url"), "readonly_url": old.text("readonly_url")})
	equal(t, "the end of a token that the old one is shown", p.as(shown.text("tokens.ro")).get("/v1/me").time("expires_at"), end)

	p.admin.post(path+"/rotate", object{"overlap": "30d"}).is(200)
	equal(t, "the end after a longer overlap", holder.get("/v1/me").is(200).time("expires_at"), end)
	equal(t, "passwords with that end", len(p.texts(p.catalog, "SELECT role FROM credentials WHERE expires_at = $1", end)), 3)

	last := p.admin.post(path+"/rotate", object{"overlap": "0s"}).is(200)
	equal(t, "passwords after a leak", p.texts(p.catalog, livePasswords), []string{"owner", "ro", "rw"})
	holder.get(path).fails(401, "UNAUTHORIZED")
	p.as(rotated.text("tokens.ro")).get(path).fails(401, "UNAUTHORIZED")
	p.as(last.text("tokens.rw")).get(path).is(200).has(object{"database_url": last.text("database_url")})
}

func TestARotationTouchesOnlyItsRoleAndBranchAndHasBounds(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProjectRecord()
	child := p.admin.newBranchRecord(shop, "child")
	path, mainPath := "/v1/branches/"+child+"/credentials", "/v1/branches/"+shop.mainID+"/credentials"
	old, main := p.admin.get(path), p.admin.get(mainPath)
	rotate := func(body object) reply { return p.admin.post(path+"/rotate", body) }
	rotate(object{"role": "rw", "overlap": "0s"}).is(200).
		has(object{"rotated_roles": []string{"rw"}, "direct_url": old.text("direct_url"), "tokens.ro": old.text("tokens.ro")})
	p.as(old.text("tokens.rw")).get("/v1/me").fails(401, "UNAUTHORIZED")
	equal(t, "main's credentials", p.admin.get(mainPath).raw, main.raw)

	equal(t, "answers", race(6, func(int) reply { return rotate(object{"role": "ro"}) }), map[string]int{"200": 4, "INVALID_STATE": 2})
	rotate(object{"role": "ro", "overlap": "0s"}).is(200)
	rotate(object{"overlap": "1m"}).invalid("overlap", "ambiguous")
	rotate(object{"overlap": "31d"}).invalid("overlap", "30d")
	rotate(object{"role": "admin"}).invalid("role", "owner")
	p.exec("UPDATE branches SET status = 'expired' WHERE id = $1", child)
	rotate(object{}).fails(409, "INVALID_STATE").says("extend it")
}

func TestALeakedTokenThatIsWaitingDuringItsRotationGetsNothing(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProjectRecord()
	path := "/v1/branches/" + shop.mainID + "/credentials"
	leaked := p.as(p.admin.get(path).text("tokens.owner"))
	tx, err := p.catalog.Begin(t.Context())
	must(t, err)
	defer tx.Rollback(t.Context())
	p.texts(tx, "SELECT id FROM projects FOR UPDATE")
	inLine := func(place int, call func() reply) <-chan reply {
		answer := make(chan reply, 1)
		go func() { answer <- call() }()
		eventually(t, "the request waits for the project", func() bool {
			return len(p.texts(p.catalog, "SELECT query FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'")) == place
		})
		return answer
	}
	rotation := inLine(1, func() reply { return p.admin.post(path+"/rotate", object{"overlap": "0s"}) })
	reading := inLine(2, func() reply { return leaked.get(path) })
	must(t, tx.Rollback(t.Context()))
	(<-rotation).is(200)
	(<-reading).fails(401, "UNAUTHORIZED")
}
