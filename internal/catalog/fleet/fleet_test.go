package fleet

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/internal/catalog"
	"axiomdb/internal/pg/pgtest"
	"axiomdb/internal/secrets"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

type site struct {
	*testing.T
	pool *pgxpool.Pool
	key  *secrets.MasterKey
}

func newSite(t *testing.T) site {
	t.Parallel()
	key := must(secrets.ParseMasterKey(secrets.GenerateMasterKey()))
	pool := must(catalog.Open(t.Context(), pgtest.NewDatabase(t), key))
	t.Cleanup(pool.Close)
	return site{t, pool, key}
}

func (s site) join() *Member { return s.joinAt(Home{Name: rand.Text(), Vacant: true}) }

func (s site) joinAt(home Home) *Member {
	return must(Join(s.Context(), s.pool, s.key, home, slog.New(slog.NewTextHandler(s.Output(), nil))))
}

func (s site) run(m *Member, gateway Gateway) (stop func()) {
	ctx, cancel := context.WithCancel(s.Context())
	var running sync.WaitGroup
	running.Go(func() { _ = m.Run(ctx, gateway) })
	s.Cleanup(running.Wait)
	return func() {
		cancel()
		running.Wait()
	}
}

func (s site) await(what string, condition func() bool) {
	s.Helper()
	for deadline := time.Now().Add(time.Minute); !condition(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			s.Fatalf("still waiting for %s", what)
		}
	}
}

func (s site) letAllFallSilent() {
	must(s.pool.Exec(s.Context(), "UPDATE gateways SET seen_at = now() - interval '10s'"))
}

// serials is a gateway whose clients have these serials, and their own as ids and cancel keys.
type serials []int64

func (g serials) Connections(_, branchID string) (all []Connection) {
	for _, serial := range g {
		all = append(all, Connection{ID: fmt.Sprint(serial), Serial: serial, Database: branchID, ApplicationName: strings.Repeat("\x01", 63)})
	}
	return all
}

func (serials) EndConnection(_, _, _ string) {}

func (g serials) Cancel(processID, _ uint32) bool { return slices.Contains(g, int64(processID)) }

func TestGatewaysCountOneAnother(t *testing.T) {
	s := newSite(t)
	first := s.join()
	s.run(first, serials{})
	second := s.join()
	if second.Count() != 2 {
		t.Errorf("a gateway starts out counting %d of 2", second.Count())
	}
	stop := s.run(second, serials{})
	s.await("the second to be counted", func() bool { return first.Count() == 2 })
	stop()
	s.await("the second to be forgotten", func() bool { return first.Count() == 1 })
}

func TestARestartReplacesAKilledRunButASuccessorCountsItsPredecessor(t *testing.T) {
	s := newSite(t)
	s.joinAt(Home{Name: "elsewhere", Vacant: true})
	for _, step := range []struct {
		vacant bool
		want   int
	}{{true, 2}, {true, 2}, {false, 3}, {true, 2}} {
		must(s.pool.Exec(t.Context(), "UPDATE gateways SET seen_at = 'infinity'"))
		if got := s.joinAt(Home{Name: "here", Vacant: step.vacant}).Count(); got != step.want {
			t.Fatalf("%+v: counts %d", step, got)
		}
	}
}

func TestOutageOfTheCatalogChangesNoShareButDeathDoes(t *testing.T) {
	s := newSite(t)
	s.join()
	must(s.pool.Exec(t.Context(), "UPDATE gateways SET seen_at = 'infinity'"))
	m := s.join()
	away, cancel := context.WithCancel(t.Context())
	cancel()
	for range 2 * maxMissed {
		_ = m.beat(away, false)
	}
	s.letAllFallSilent()
	for range maxMissed {
		if m.Count() != 2 {
			t.Fatal("the other gateway had no time to come back")
		}
		if err := m.beat(t.Context(), true); err != nil {
			t.Fatal(err)
		}
	}
	if m.Count() != 1 {
		t.Error("a dead gateway keeps its share")
	}
}

func TestQuestionsReachEveryGateway(t *testing.T) {
	s := newSite(t)
	var odd, even serials
	for n := range int64(200) {
		odd, even = append(odd, 2*n+1), append(even, 2*n+2)
	}
	first := s.join()
	s.run(first, odd)
	s.run(s.join(), even)

	clients := Clients{s.pool}
	s.await("a page from both", func() bool {
		page := must(clients.List(t.Context(), "proj", "br", 50, 101))
		return len(page) == 101 && page[0].Serial == 51 && page[1].Serial == 52 && page[100].Serial == 151 && page[0].Database == "br"
	})
	if found := must(clients.Find(t.Context(), "proj", "br", "8")); found == nil || found.Serial != 8 {
		t.Errorf("found %v", found)
	}
	for _, id := range []string{"401", strings.Repeat("x", 10_000)} {
		if found := must(clients.Find(t.Context(), "proj", "br", id)); found != nil {
			t.Errorf("found %v", found)
		}
	}
	if !first.Cancel(t.Context(), 2, 0) || first.Cancel(t.Context(), 1, 0) {
		t.Error("a cancel must go to the others, and only to them")
	}
}

func TestListWaitsForAGatewayThatIsAliveAndNotForADeadOne(t *testing.T) {
	s := newSite(t)
	deaf := s.join()
	must(s.pool.Exec(t.Context(), "UPDATE gateways SET seen_at = 'infinity'"))
	if _, err := (Clients{s.pool}).List(t.Context(), "proj", "br", 0, 10); !errors.Is(err, ErrSilent) || !strings.Contains(err.Error(), deaf.id) {
		t.Errorf("got %v", err)
	}
	must(s.pool.Exec(t.Context(), "UPDATE gateways SET seen_at = now() - interval '4.5s'"))
	if _, err := (Clients{s.pool}).List(t.Context(), "proj", "br", 0, 10); err != nil {
		t.Error(err)
	}
}
