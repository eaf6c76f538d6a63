package pgcopy

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"

	"axiomdb/dbctl/internal/cluster"
	ct "axiomdb/dbctl/internal/cluster/clustertest"
	"axiomdb/internal/names"
)

// oldBranch gives main the new content and a child the old, and returns the request that replaces the child's.
func oldBranch(t *testing.T, f *ct.Fixture) Request {
	t.Helper()
	ct.Once(t, f.Project.Owner, f.Main, `CREATE TABLE new AS SELECT 1 AS a; CREATE INDEX ON new (a); CREATE MATERIALIZED VIEW m AS TABLE new`)
	req := request(f)
	req.ReplaceFor = names.JobID.New()
	ct.Must(t, f.Cluster.CreateEmptyDatabase(t.Context(), f.Project, req.Target))
	ct.Once(t, f.Project.Owner, req.Target, `CREATE TABLE old (id serial); INSERT INTO old DEFAULT VALUES`)
	return req
}

func wantTables(t *testing.T, f *ct.Fixture, d cluster.Database, want string) {
	t.Helper()
	conn := f.ReadOnly(d)
	defer ct.Leave(t, conn)
	ct.Want(t, conn, want, `SELECT string_agg(tablename, ',') FROM pg_tables WHERE schemaname = 'public'`)
	ct.Want(t, conn, 1, `SELECT count(*) FROM `+want)
	ct.Want(t, conn, 1, `SELECT count(*) FROM pg_database WHERE datname = $1 OR strpos(datname, $2) > 0`, d.Name, d.BranchID)
}

func TestReplacementInterruptedAtAnyStepLeavesTheBranchOldOrNew(t *testing.T) {
	t.Parallel()
	type replacer func(context.Context, Request) (Result, error)
	for name, test := range map[string]struct {
		steps   []string
		prepare func(*testing.T, *ct.Fixture) replacer
	}{
		"clone": {[]string{StepClone, StepPublish}, func(_ *testing.T, f *ct.Fixture) replacer {
			return func(ctx context.Context, req Request) (Result, error) { return Data(ctx, f.Cluster, f.Cluster, req) }
		}},
		"stream": {[]string{StepDump, StepSchema, StepLoad, StepIndex, StepRefresh, StepPublish}, func(_ *testing.T, f *ct.Fixture) replacer {
			f.ReadOnly(f.Main)
			return func(ctx context.Context, req Request) (Result, error) { return Data(ctx, f.Cluster, f.Cluster, req) }
		}},
		"restore": {[]string{StepSchema, StepLoad, StepIndex, StepRefresh, StepPublish}, func(t *testing.T, f *ct.Fixture) replacer {
			archive, dumped := backUp(t, f, f.Main)
			return func(ctx context.Context, req Request) (Result, error) {
				return Restore(ctx, f.Cluster, req, archive, dumped.Manifest)
			}
		}},
	} {
		t.Run(name, func(t *testing.T) {
			f := ct.Parallel(t)
			req := oldBranch(t, f)
			replace := test.prepare(t, f)
			for _, step := range test.steps {
				ctx, interrupt := context.WithCancel(t.Context())
				interrupted := req
				interrupted.Progress = func(p Progress) {
					if p.Step == step {
						interrupt()
					}
				}
				if _, err := replace(ctx, interrupted); !errors.Is(err, context.Canceled) {
					t.Fatalf("at step %s: got %v, want context.Canceled", step, err)
				}
				wantTables(t, f, req.Target, "old")
				if _, found, err := f.Cluster.FindRetired(t.Context(), req.Target, req.ReplaceFor); found || err != nil {
					t.Fatalf("at step %s: found a retired database: %t, %v", step, found, err)
				}
			}
			_, err := replace(t.Context(), req)
			ct.Must(t, err)
			wantTables(t, f, req.Target, "new")

			ct.Once(t, f.Project.Owner, req.Target, `DROP TABLE new CASCADE; CREATE TABLE later AS SELECT 1`)
			_, err = replace(t.Context(), req)
			ct.Must(t, err)
			wantTables(t, f, req.Target, "later")
		})
	}
}

func TestCommitsAcknowledgedUpToTheSwapAreInTheRetiredDatabase(t *testing.T) {
	ct.EachAdmin(t, func(t *testing.T, f *ct.Fixture) {
		req := oldBranch(t, f)
		var mu sync.Mutex
		var acknowledged []int32
		ctx, stop := context.WithCancel(t.Context())
		var writers sync.WaitGroup
		defer writers.Wait()
		defer stop()
		for range 3 {
			writers.Go(func() {
				for ctx.Err() == nil { // Clients that keep reconnecting must not keep the swap from happening.
					conn, err := ct.Dial(ctx, f.Project.ReadWrite, req.Target.Name)
					if err != nil {
						continue
					}
					var id int32
					for i := 0; i < 20 && conn.QueryRow(ctx, `INSERT INTO old SELECT FROM pg_sleep(0.002) RETURNING id`).Scan(&id) == nil; i++ {
						mu.Lock()
						acknowledged = append(acknowledged, id)
						mu.Unlock()
					}
					cluster.Disconnect(ctx, conn)
				}
			})
		}
		ct.Await(t, f.ReadOnly(req.Target), `SELECT count(*) > 10 FROM old`)
		_, err := Data(t.Context(), f.Cluster, f.Cluster, req)
		ct.Must(t, err)
		stop()
		writers.Wait()
		wantTables(t, f, req.Target, "new")

		retired, _, err := f.Cluster.FindRetired(t.Context(), req.Target, req.ReplaceFor)
		ct.Must(t, err)
		archive, dumped := backUp(t, f, retired)
		rescue := Request{Project: f.Project, Target: f.Branch("rescue")}
		_, err = Restore(t.Context(), f.Cluster, rescue, archive, dumped.Manifest)
		ct.Must(t, err)
		ct.Want(t, f.ReadOnly(rescue.Target), len(acknowledged), `SELECT count(*) FROM old WHERE id = ANY($1)`, acknowledged)
	})
}

func TestCopyFollowsASourceThatIsReplacedOrRenamedUnderIt(t *testing.T) {
	t.Parallel()
	for name, want := range map[string]string{"renamed": "old", "replaced": "new"} {
		t.Run(name, func(t *testing.T) {
			f := ct.Parallel(t)
			replacement := oldBranch(t, f)
			source := replacement.Target
			ct.Exec(t, f.Owner(source), `BEGIN; LOCK old`)
			c := newCopier(f.Cluster, f.Cluster, Request{Project: f.Project, Source: source, Target: f.Branch("copy")}, dataScope)
			wait := background(t, func() error {
				_, err := c.copyData(t.Context())
				return err
			})
			awaitCopyWaitingForLock(t, source)
			if name == "renamed" {
				ct.Must(t, f.Cluster.RenameDatabase(t.Context(), cluster.Database{BranchID: source.BranchID, Name: source.Name + "-2"}))
			} else {
				_, err := Data(t.Context(), f.Cluster, f.Cluster, replacement)
				ct.Must(t, err)
			}
			ct.Must(t, wait())
			wantTables(t, f, c.Target, want)
		})
	}
}

func TestSpareOfAReplacedSourceIsNotHandedOut(t *testing.T) {
	f := ct.Parallel(t)
	replacement := oldBranch(t, f)
	source := replacement.Target
	ct.Once(t, f.Project.Owner, source, spareWorthySchema)
	ct.Must(t, blueprintOf(t, f, source).Build(t.Context(), widePolicy))
	wantSpares(t, source, 1)
	_, err := Schema(t.Context(), f.Cluster, f.Cluster, replacement)
	ct.Must(t, err)

	child, _, _ := copyOf(t, f, source)
	wantSameSchema(t, f.Main, child)
}

func TestSettingsOfTheRequestTakeThePlaceOfTheSourcesAndTheRestStay(t *testing.T) {
	f := ct.Parallel(t)
	req := oldBranch(t, f)
	ct.Must(t, f.Cluster.ChangeSettings(t.Context(), f.Project, f.Main, map[string]*string{"timezone": new("Asia/Tokyo"), "statement_timeout": new("1h")}))
	inherited := f.Branch("inherited")
	_, err := Schema(t.Context(), f.Cluster, f.Cluster, Request{Project: f.Project, Source: f.Main, Target: inherited})
	ct.Must(t, err)
	ct.Want(t, f.ReadOnly(inherited), "Asia/Tokyo", `SHOW timezone`)

	req.Settings = map[string]string{"timezone": "Mars/Olympus"}
	if _, err := Schema(t.Context(), f.Cluster, f.Cluster, req); !errors.Is(err, cluster.ErrRefused) {
		t.Errorf("got %v, want ErrRefused", err)
	}
	wantTables(t, f, req.Target, "old")

	req.Settings = map[string]string{"timezone": "Europe/Oslo"}
	_, err = Schema(t.Context(), f.Cluster, f.Cluster, req)
	ct.Must(t, err)
	got := ct.Value[[]string](t, f.ReadOnly(req.Target), `SELECT ARRAY[current_setting('timezone'), current_setting('statement_timeout')]`)
	if !slices.Equal(got, []string{"Europe/Oslo", "1h"}) {
		t.Errorf("the branch has %v", got)
	}
}
