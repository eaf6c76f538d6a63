package pgcopy

import (
	"context"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sync/errgroup"

	"axiomdb/dbctl/internal/cluster"
	ct "axiomdb/dbctl/internal/cluster/clustertest"
	"axiomdb/internal/pulse"
)

// transfer is pgbench's transaction, with a sequence and a large object.
func transfer(ctx context.Context, conn *pgx.Conn) error {
	delta := rand.IntN(1000) + 1
	var batch pgx.Batch
	batch.Queue(`UPDATE accounts SET balance = balance + $1 WHERE id = $2`, delta, rand.IntN(30000)+1)
	batch.Queue(`UPDATE tellers SET balance = balance + $1 WHERE id = $2`, delta, rand.IntN(10)+1)
	batch.Queue(`INSERT INTO history (delta, receipt) VALUES ($1, CASE WHEN $1 % 50 = 0 THEN lo_from_bytea(0, 'paid') END)`, delta)
	return conn.SendBatch(ctx, &batch).Close()
}

func TestCopyUnderWriteLoadIsConsistentAndUnnoticed(t *testing.T) {
	ct.EachAdmin(t, func(t *testing.T, f *ct.Fixture) {
		// The large table travels beside the archive, and the others in it.
		ct.Once(t, f.Project.Owner, f.Main, `
			CREATE TABLE accounts (id int PRIMARY KEY, balance int DEFAULT 0); INSERT INTO accounts SELECT generate_series(1, 30000);
			CREATE TABLE tellers (LIKE accounts INCLUDING ALL); INSERT INTO tellers SELECT generate_series(1, 10);
			CREATE TABLE history (id serial PRIMARY KEY, delta int, receipt oid)`)
		running, stop := context.WithCancel(t.Context())
		defer stop()
		var clients errgroup.Group
		for range 3 {
			clients.Go(func() error {
				for running.Err() == nil {
					conn, err := ct.Dial(t.Context(), f.Project.ReadWrite, f.Main.Name)
					if err != nil {
						return err
					}
					for i := 0; i < 50 && err == nil && pulse.Sleep(running, 2*time.Millisecond) == nil; i++ {
						err = transfer(t.Context(), conn)
					}
					cluster.Disconnect(t.Context(), conn)
					if err != nil {
						return err
					}
				}
				return nil
			})
		}
		ct.Await(t, f.ReadOnly(f.Main), `SELECT count(receipt) > 0 FROM history`)

		for name, copyData := range map[string]method{"stream": byStream, "backup": byBackup} {
			req := Request{Project: f.Project, Source: f.Main, Target: f.Branch(name)}
			_, err := copyData(t, f, req)
			ct.Must(t, err)
			conn := f.ReadWrite(req.Target)
			ct.Want(t, conn, true, `
				SELECT sum(delta) = (SELECT sum(balance) FROM accounts) AND sum(delta) = (SELECT sum(balance) FROM tellers)
				   AND count(*) FILTER (WHERE lo_get(receipt) = 'paid') = (SELECT count(*) FROM pg_largeobject_metadata)
				   AND max(id) < nextval('history_id_seq') FROM history`)
		}
		stop()
		ct.Must(t, clients.Wait())
	})
}

func TestCloneGivesWayToALogin(t *testing.T) {
	ct.EachAdmin(t, func(t *testing.T, f *ct.Fixture) {
		ct.Once(t, f.Project.Owner, f.Main, `CREATE TABLE t AS SELECT 1 AS a`)
		req := request(f)
		var steps []string
		cloning, resume := make(chan struct{}), make(chan struct{})
		req.Progress = func(p Progress) {
			if steps = append(steps, p.Step); p.Step == StepClone {
				close(cloning)
				<-resume
			}
		}
		wait := background(t, func() error {
			_, err := Data(t.Context(), f.Cluster, f.Cluster, req)
			return err
		})
		<-cloning
		// For this session's sake PostgreSQL stalls the clone, with logins locked out, for five seconds.
		latecomer, watcher := f.ReadOnly(f.Main), ct.Superuser(t, "postgres")
		close(resume)
		ct.Await(t, watcher, `SELECT count(*) > 0 FROM pg_locks JOIN pg_database d ON d.oid = objid WHERE datname = $1 AND mode = 'ShareLock'`, f.Main.Name)
		beforeThat, cancel := context.WithTimeout(t.Context(), 4*time.Second)
		defer cancel()
		login, err := ct.Dial(beforeThat, f.Project.ReadOnly, f.Main.Name)
		ct.Must(t, err)
		defer cluster.Disconnect(t.Context(), login)

		ct.Must(t, wait())
		if !slices.Contains(steps, StepDump) {
			t.Errorf("the copy took the steps %v, want a dump after the clone", steps)
		}
		for _, conn := range []*pgx.Conn{latecomer, login, f.ReadOnly(req.Target)} {
			ct.Want(t, conn, 1, `SELECT a FROM t`)
		}
	})
}

func TestIdleBackendsAreAskedToLeaveButNeverEnded(t *testing.T) {
	ct.EachAdmin(t, func(t *testing.T, f *ct.Fixture) {
		pooled := f.ReadWrite(f.Main)
		asked := 0
		req := Request{Project: f.Project, Source: f.Main, Target: f.Branch("ignored"), Release: func(context.Context) error {
			asked++
			return nil
		}}
		_, steps, err := dataSteps(t, f, req)
		if err != nil || asked != 1 || slices.Contains(steps, StepClone) {
			t.Errorf("got %v after %d requests and the steps %v, want one request and no clone", err, asked, steps)
		}
		ct.Exec(t, pooled, `SELECT`)

		ct.Await(t, ct.Superuser(t, "postgres"), `SELECT count(*) = 1 FROM pg_stat_activity WHERE datname = $1`, f.Main.Name)
		req.Target, req.Release = f.Branch("released"), func(context.Context) error {
			ct.Leave(t, pooled)
			return nil
		}
		if _, steps, err = dataSteps(t, f, req); err != nil || slices.Contains(steps, StepDump) {
			t.Errorf("got %v after the steps %v, want a clone", err, steps)
		}
	})
}

func TestDataCopyStartsOverWhenItGivesWay(t *testing.T) {
	f := ct.Parallel(t)
	stall, migration := f.Owner(f.Main), f.Owner(f.Main)
	ct.Exec(t, migration, `CREATE TABLE t AS SELECT generate_series(1, 40000) AS a; CREATE VIEW v AS SELECT 1`)
	ct.Exec(t, stall, `BEGIN; DROP VIEW v`) // pg_dump waits for the view with the table locked.
	req := request(f)
	wait := background(t, func() error {
		_, err := Data(t.Context(), f.Cluster, f.Cluster, req)
		return err
	})
	awaitCopyWaitingForLock(t, f.Main)
	ct.Exec(t, migration, `ALTER TABLE t ALTER a TYPE bigint`)
	ct.Exec(t, stall, `ROLLBACK`)

	ct.Must(t, wait())
	wantSameSchema(t, f.Main, req.Target)
	ct.Want(t, f.ReadOnly(req.Target), 40000, `SELECT count(*) FROM t`)
}
