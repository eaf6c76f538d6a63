package dedicated_test

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/dbctl/internal/cluster"
	ct "axiomdb/dbctl/internal/cluster/clustertest"
	"axiomdb/dbctl/internal/host"
	"axiomdb/dbctl/internal/hosting"
	"axiomdb/dbctl/internal/pgcopy"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/servers"
	"axiomdb/internal/pg/pgtest"
	"axiomdb/internal/pg/pgtools"
	"axiomdb/internal/pg/postmaster"
	"axiomdb/internal/xfstest"
)

func TestClonesOfABusySourceAreConsistent(t *testing.T) {
	t.Run("XFS", func(t *testing.T) { cloneUnderLoad(t, xfstest.New(t, 4<<30), true) })
	t.Run("plain", func(t *testing.T) { cloneUnderLoad(t, t.TempDir(), false) })
}

// churn keeps in table whole a thousand rows at every commit, whose files come and go.
var churn = []string{
	"CREATE TABLE passing AS SELECT generate_series(1, 2000) AS id; CREATE INDEX ON passing (id)",
	"TRUNCATE whole; INSERT INTO whole SELECT generate_series(1, 1000)",
	"ALTER TABLE whole ALTER id TYPE bigint USING id + 1",
	"VACUUM FULL whole",
	"DROP TABLE passing",
	"REINDEX TABLE whole",
}

func cloneUnderLoad(t *testing.T, dir string, onXFS bool) {
	p := newProject(t, newConfig(t, dir))
	method := db.ByFiles
	if onXFS || p.host.Supervisor().CopyOnWrite() {
		method = db.ByReflink
	}
	tools, source := pgtest.Tools(), p.conninfo(p.main, p.roles.Owner)
	ct.Must(t, tools.Run(t.Context(), pgtools.Program{Name: "pgbench", Args: []string{"--initialize", "--quiet", source}}))
	owner := p.owner(p.main)
	ct.Exec(t, owner, "CREATE TABLE whole (id bigint PRIMARY KEY); INSERT INTO whole SELECT generate_series(1, 1000)")

	load, stop := context.WithCancel(t.Context())
	var clients sync.WaitGroup
	defer clients.Wait()
	defer stop()
	clients.Go(func() {
		var complaints bytes.Buffer
		pgbench := tools.Command(load, "pgbench", "--no-vacuum", "--client=3", "--rate=300", "--time=300", source)
		pgbench.Stderr = &complaints
		if err := pgbench.Run(); load.Err() == nil || complaints.Len() > 0 {
			t.Errorf("pgbench ended with %v: %s", err, &complaints)
		}
	})
	churner := p.owner(p.main)
	clients.Go(func() {
		for i := 0; load.Err() == nil; i++ {
			if _, err := churner.Exec(t.Context(), churn[i%len(churn)]); err != nil {
				t.Errorf("%s: %v", churn[i%len(churn)], err)
				return
			}
			time.Sleep(5 * time.Millisecond)
		}
	})

	var clones []hosting.Branch
	var committed []int
	for i := range 3 {
		ct.Await(t, owner, "SELECT count(*) > $1 FROM pgbench_history", 20*(i+1))
		committed = append(committed, ct.Value[int](t, owner, "SELECT count(*) FROM pgbench_history"))
		clone, filled := p.create(fmt.Sprint("clone", i), p.copyOf(p.main, db.DataCopy))
		if clones = append(clones, clone); filled.Method != method || len(filled.Warnings) > 0 {
			t.Errorf("the clone was made with %+v, and should be by %s", filled, method)
		}
	}
	stop()
	for i, clone := range clones {
		conn := p.owner(clone)
		ct.Want(t, conn, true, `SELECT count(*) >= $1 AND sum(delta) = ALL (
			SELECT sum(abalance) FROM pgbench_accounts UNION SELECT sum(tbalance) FROM pgbench_tellers UNION SELECT sum(bbalance) FROM pgbench_branches)
			FROM pgbench_history`, committed[i])
		ct.Want(t, conn, 1000, "SELECT count(*) FROM whole")
		ct.Must(t, tools.Run(t.Context(), pgtools.Program{Name: "pg_amcheck", Args: []string{"--install-missing", "--heapallindexed", p.conninfo(clone, p.superuser())}}))
	}
}

func (p *project) putToSleep(b hosting.Branch) {
	supervisor := p.host.Supervisor()
	supervisor.SetPolicy(b.ServerID, host.Policy{SleepAfter: time.Millisecond})
	await(p.t, "the server to sleep", func() bool { return supervisor.Status(b.ServerID).State == host.Sleeping })
}

func TestCloneOfASleepingSourceGivesWayToALogin(t *testing.T) {
	p := newProject(t, newConfig(t, t.TempDir()))
	owner := p.owner(p.main)
	ct.Exec(t, owner, "CREATE UNLOGGED TABLE cache AS SELECT 1 AS id")
	ct.Must(t, owner.Close(t.Context()))
	p.putToSleep(p.main)

	clone, filled := p.create("at-rest", p.copyOf(p.main, db.DataCopy))
	wantWarnings(t, filled)
	ct.Want(t, p.owner(clone), 1, "TABLE cache")
	if state := p.host.Supervisor().Status(p.main.ServerID).State; state != host.Sleeping {
		t.Errorf("the source is %s after its clone", state)
	}

	var login sync.WaitGroup
	var once sync.Once
	from := p.copyOf(p.main, db.DataCopy)
	from.Progress = func(progress pgcopy.Progress) {
		if progress.Done == 0 && !p.host.Supervisor().CopyOnWrite() {
			return
		}
		once.Do(func() {
			login.Go(func() {
				conn, err := p.host.Dial(t.Context(), p.main.ServerID, servers.MayWake)
				if err != nil || conn.Close() != nil {
					t.Errorf("a login during the clone gave %v", err)
				}
			})
			time.Sleep(100 * time.Millisecond)
		})
	}
	clone, filled = p.create("disturbed", from)
	login.Wait()
	wantWarnings(t, filled, "later moment")
	ct.Want(t, p.owner(clone), 1, "TABLE cache")
}

func TestCloneInheritsNothingThatActsForItsSource(t *testing.T) {
	publisher, err := postmaster.Start(t.Context(), postmaster.Config{
		Name: "the publisher", Dir: t.TempDir(), FindTools: pgtools.Preferring(pgtest.Tools().Dir), Password: "publisher", Disposable: true,
		Options: []postmaster.Option{{Name: "wal_level", Value: "logical"}, {Name: "shared_buffers", Value: "16MB"}}, Logger: slog.New(slog.DiscardHandler),
	})
	ct.Must(t, err)
	t.Cleanup(func() { ct.Must(t, publisher.Stop(t.Context())) })
	published, err := pgx.Connect(t.Context(), publisher.URL("postgres"))
	ct.Must(t, err)
	defer cluster.Disconnect(t.Context(), published)
	ct.Exec(t, published, "CREATE TABLE notes (id int); CREATE PUBLICATION upstream FOR TABLE notes")

	config := newConfig(t, t.TempDir())
	config.Servers.Options = []postmaster.Option{{Name: "max_prepared_transactions", Value: "2"}, {Name: "archive_mode", Value: "on"}}
	p := newProject(t, config)
	owner, admin := p.owner(p.main), p.admin(p.main)
	for _, sql := range []string{
		"CREATE TABLE notes (id int); CREATE PUBLICATION downstream FOR TABLE notes",
		"CREATE DATABASE scratch",
		"BEGIN; INSERT INTO notes VALUES (1); PREPARE TRANSACTION 'undecided'",
		"ALTER ROLE CURRENT_USER PASSWORD 'known in the source'",
	} {
		ct.Exec(t, owner, sql)
	}
	for _, sql := range []string{
		"CREATE SUBSCRIPTION follower CONNECTION " + cluster.Literal(publisher.URL("postgres")) + " PUBLICATION upstream",
		"SELECT pg_create_physical_replication_slot('standby', true)",
		"ALTER SYSTEM SET archive_mode = on",
	} {
		ct.Exec(t, admin, sql)
	}

	clone, filled := p.create("clone", p.copyOf(p.main, db.DataCopy))
	wantWarnings(t, filled, `"undecided"`, `"follower"`, `"downstream"`)
	const ties = `SELECT concat_ws(' ', (SELECT subname FROM pg_subscription), (SELECT pubname FROM pg_publication), (SELECT gid FROM pg_prepared_xacts),
		(SELECT slot_name FROM pg_replication_slots WHERE NOT temporary), (SELECT datname FROM pg_database WHERE datname = 'scratch'),
		(SELECT 'origin' FROM pg_replication_origin), (SELECT name FROM pg_file_settings WHERE name = 'archive_mode'))`
	ct.Want(t, p.admin(clone), "", ties)
	ct.Want(t, p.owner(clone), 0, "SELECT count(*) FROM notes")
	ct.Want(t, admin, "follower downstream undecided standby scratch origin archive_mode", ties)
	ct.Want(t, published, "follower", "SELECT slot_name::text FROM pg_replication_slots")
}

func TestCloneOfARunningSourceGetsItsUnloggedRows(t *testing.T) {
	p := newProject(t, newConfig(t, t.TempDir()))
	owner := p.owner(p.main)
	ct.Exec(t, owner, `
		CREATE FUNCTION tenant() RETURNS bool IMMUTABLE LANGUAGE sql AS $$ SELECT current_setting('is_superuser') = 'off' $$;
		CREATE FUNCTION twice(n int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS $$ BEGIN ASSERT tenant(); RETURN 2 * n; END $$;
		CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'a trigger fired'; END $$;
		CREATE UNLOGGED TABLE child (parent int, doubled int GENERATED ALWAYS AS (twice(parent)) STORED);
		CREATE UNLOGGED TABLE parent (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY);
		ALTER TABLE child ADD FOREIGN KEY (parent) REFERENCES parent;
		CREATE TABLE events (id serial, note text) PARTITION BY RANGE (id);
		CREATE UNLOGGED TABLE recent PARTITION OF events DEFAULT;
		CREATE UNLOGGED SEQUENCE tickets; SELECT setval('tickets', 70, false);
		INSERT INTO parent DEFAULT VALUES; INSERT INTO child VALUES (1);
		CREATE TRIGGER ordinary BEFORE INSERT ON child EXECUTE FUNCTION refuse();
		CREATE TRIGGER always BEFORE INSERT ON child EXECUTE FUNCTION refuse();
		ALTER TABLE child ENABLE ALWAYS TRIGGER always, ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
		CREATE UNLOGGED TABLE dropped (id serial); CREATE UNLOGGED TABLE altered AS SELECT 1 AS id; CREATE UNLOGGED TABLE locked AS SELECT 1 AS id`)

	// The first dump step comes after the clone, and before its source is read again.
	from := p.copyOf(p.main, db.DataCopy)
	var once sync.Once
	from.Progress = func(progress pgcopy.Progress) {
		if progress.Step == pgcopy.StepDump {
			once.Do(func() {
				ct.Exec(t, owner, `DROP TABLE dropped; ALTER TABLE altered ALTER id TYPE text; INSERT INTO events (note) SELECT 'late' FROM generate_series(1, 100)`)
				ct.Exec(t, owner, "BEGIN; LOCK locked")
			})
		}
	}
	clone, filled := p.create("clone", from)
	wantWarnings(t, filled, `later moment: "public.child" "public.parent" "public.recent"`, `"public.dropped" is empty: it was dropped`,
		`"public.altered" is empty: it was dropped or altered`, `"public.locked" is empty: a session`, `"public.dropped_id_seq" may be behind`)
	admin := p.admin(clone)
	ct.Exec(t, admin, "SET search_path = public")
	ct.Want(t, admin, "(1,2) 100", "SELECT (SELECT c::text FROM child c) || ' ' || (SELECT count(*) FROM events)")
	ct.Want(t, admin, "2 101 70", "SELECT concat_ws(' ', nextval('parent_id_seq'), nextval('events_id_seq'), nextval('tickets'))")
	ct.Want(t, admin, "A", "SELECT tgenabled::text FROM pg_trigger WHERE tgname = 'always'")
	ct.Want(t, admin, false, "SELECT EXISTS (SELECT FROM pg_db_role_setting WHERE setconfig::text ~ 'session_replication_role')")
}
