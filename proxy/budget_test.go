package proxy_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"axiomdb/internal/secrets"
	"axiomdb/proxy"
)

// addProject makes another project on the fixture's cluster and database, and returns the settings that log in to it.
func (f *fixture) addProject(name string) string {
	role := f.role + "_" + name
	f.query(f.admin, fmt.Sprintf("CREATE ROLE %s LOGIN PASSWORD '%s'", role, secrets.PostgresSecret(name)))
	project := *f.project.Load()
	branch := *project.Branches[0]
	keys, password := f.newPassword(role)
	branch.Roles = map[string]*proxy.Role{role: {BackendPassword: name, Passwords: []proxy.Password{keys}}}
	project.ID, project.Branches = role, []*proxy.Branch{&branch}
	f.others.Store(role, &project)
	return "user=" + role + " password=" + password
}

func (f *fixture) setBudget(backends, poolSize int) {
	f.changeServer(func(s *proxy.Server) { s.MaxBackends = backends })
	f.change(func(p *proxy.Project) { p.PoolSize = poolSize })
}

// holdAll opens transactions until one is refused.
func (f *fixture) holdAll(login string) (held []*pgconn.PgConn) {
	for {
		conn := f.connect(pooled, login)
		if _, err := f.try(conn, "BEGIN"); err != nil {
			f.expectError(err, "53300", "the cluster's budget is 20")
			return held
		}
		held = append(held, conn)
	}
}

func TestGreedyProjectsLeaveRoomForAQuietOne(t *testing.T) {
	inEachMode(t, proxy.Config{WaitTimeout: 300 * time.Millisecond}, func(f *fixture) {
		f.setBudget(20, 100)
		first, second := len(f.holdAll(f.addProject("first"))), len(f.holdAll(f.addProject("second")))
		if first != 16 || second != 3 {
			f.Errorf("the greedy projects hold %d and %d of 20 backends", first, second)
		}
		f.expect(f.connect(pooled), "SELECT 1", "1")
	})
}

func TestIdleBackendsGiveWayToAPoolThatNeedsThem(t *testing.T) {
	inEachMode(t, proxy.Config{}, func(f *fixture) {
		f.setBudget(10, 100)
		for _, login := range []string{f.addProject("first"), f.addProject("second"), ""} {
			var conns []*pgconn.PgConn
			for i := range 7 {
				conns = append(conns, f.connect(pooled, login))
				f.query(conns[i], "BEGIN")
			}
			f.expect(f.admin, "SELECT count(*) <= 10 FROM pg_stat_activity WHERE usename LIKE '"+f.role+"%'", "t")
			for _, conn := range conns {
				f.leave(conn)
			}
		}
	})
}

func TestBusyPoolsGiveUpBackendsToThoseWithFewer(t *testing.T) {
	f := startTransactions(t, 20)
	f.setBudget(10, 20)
	defer f.keepBusy("")()
	f.awaitBackends("true", 8)
	f.leave(f.connect(direct))

	defer f.keepBusy(f.addProject("second"))()
	f.await("an even split", func() bool { return f.countBackends("true") <= "5" })
	f.expect(f.connect(pooled, f.addProject("third")), "SELECT 1", "1")
}

func TestDirectClientsCountTowardTheBudget(t *testing.T) {
	t.Parallel()
	f := start(t, proxy.Config{WaitTimeout: 100 * time.Millisecond})
	f.setBudget(1, 1)
	first := f.connect(direct)
	_, err := f.tryConnect(direct)
	f.expectError(err, "53300", "budget is 1")
	f.leave(first)
	f.await("a free place", func() bool {
		_, err := f.tryConnect(direct)
		return err == nil
	})
}

// addChild makes a child branch on the fixture's database, and returns the settings that log in to it.
func (f *fixture) addChild(slug string) string {
	return "dbname=postgres password=" + f.addBranch(proxy.Branch{ID: "br_" + slug, Slug: slug, Database: f.database, Status: "active"})
}

func TestChildBranchesLeaveBackendsForMain(t *testing.T) {
	inEachMode(t, proxy.Config{WaitTimeout: 300 * time.Millisecond}, func(f *fixture) {
		f.setBudget(20, 100)
		idle := f.connect(pooled)
		backend := f.query(idle, backendID)
		f.leave(idle)

		own := len(f.holdAll(f.addChild("first"))) + len(f.holdAll(f.addChild("second")))
		others := len(f.holdAll(f.addProject("one"))) + len(f.holdAll(f.addProject("two"))) // Their branch is a child too.
		if own != 12 || others != 2 {
			f.Errorf("the project's children hold %d of 20 backends, and those of other projects %d", own, others)
		}
		f.expect(f.admin, "SELECT count(*) FROM pg_stat_activity WHERE pid = "+backend, "1")
		if held := len(f.holdAll("")); held != 5 {
			f.Errorf("main holds %d of the 6 backends that are left", held)
		}
	})
}
