package fleet

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"golang.org/x/sync/errgroup"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/names"
	"axiomdb/internal/pulse"
	"axiomdb/internal/secrets"
)

const (
	beatInterval  = time.Second
	pruneInterval = time.Minute
	writeTimeout  = 5 * time.Second
	leaveTimeout  = time.Second

	// maxAnswering caps the questions that a gateway works on at one time.
	maxAnswering = 64
)

// Member is one run of one gateway. It implements proxy.Peers.
type Member struct {
	catalog      *pgxpool.Pool
	queries      *db.Queries
	cancelSecret []byte
	logger       *slog.Logger
	id, home     string
	others       roster
}

// Home is where a gateway runs.
type Home struct {
	// Name is that of its machine and data folder. If two share one by chance, they miscount for a second.
	Name string
	// Vacant is set if no other process held the folder, so that every earlier run there has ended.
	Vacant bool
}

// Join makes a gateway known, and counts the others. Run must follow.
func Join(ctx context.Context, pool *pgxpool.Pool, key *secrets.MasterKey, home Home, logger *slog.Logger) (*Member, error) {
	m := &Member{
		catalog: pool, queries: db.New(pool), cancelSecret: key.CancelSecret(), logger: logger,
		id: names.GatewayID.New(), home: home.Name, others: roster{missed: map[string]int{}},
	}
	var err error
	if home.Vacant {
		err = m.removeEarlierRuns(ctx)
	}
	if err == nil {
		err = m.beat(ctx, true)
	}
	if err == nil {
		err = message{Kind: joined, From: m.id}.send(ctx, m.queries)
	}
	if err != nil {
		return nil, fmt.Errorf("join the other gateways: %w", err)
	}
	return m, nil
}

// removeEarlierRuns keeps a gateway that was killed from sharing the budget with its own next run.
func (m *Member) removeEarlierRuns(ctx context.Context) error {
	dead, err := m.queries.RemoveGatewaysAt(ctx, m.home)
	for _, id := range dead {
		err = errors.Join(err, message{Kind: left, From: id}.send(ctx, m.queries))
	}
	return err
}

// Count returns the number of gateways, this one included. It stays as it is while the catalog is away.
func (m *Member) Count() int { return 1 + m.others.size() }

// CancelSecret is the same for all members.
func (m *Member) CancelSecret() []byte { return m.cancelSecret }

// Cancel passes a cancel request to the others, and reports whether one has carried it out.
func (m *Member) Cancel(ctx context.Context, processID, secret uint32) bool {
	answers, _ := ask(ctx, m.queries, message{Kind: cancelQuery, From: m.id, ProcessID: processID, Secret: secret})
	return len(answers) > 0 && answers[0].Found // The protocol has no way to tell the client of a failure.
}

// Run keeps the gateway known and answers for it until ctx ends, and then takes it off the list.
func (m *Member) Run(ctx context.Context, gateway Gateway) error {
	defer m.leave(context.WithoutCancel(ctx))
	var listener sync.WaitGroup
	defer listener.Wait()
	listener.Go(func() { m.listen(ctx, gateway) })

	for failing, pruned := false, time.Now(); ; {
		select {
		case <-ctx.Done():
			return nil
		case <-pulse.After(beatInterval):
		}
		prune := time.Since(pruned) > pruneInterval
		if prune {
			pruned = time.Now()
		}
		err := m.beat(ctx, prune)
		if err != nil && !failing && ctx.Err() == nil {
			m.logger.Warn("the gateway keeps its share of backends, and forwards no cancel requests, until the catalog answers", "error", err)
		}
		failing = err != nil
	}
}

func (m *Member) beat(ctx context.Context, prune bool) error {
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	alive, err := m.queries.RenewGateway(ctx, m.id, m.home)
	if err != nil {
		return err
	}
	if m.others.update(alive); prune {
		return m.queries.PruneGateways(ctx)
	}
	return nil
}

// leave only saves the others the wait, so it may fail.
func (m *Member) leave(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, leaveTimeout)
	defer cancel()
	if m.queries.RemoveGateway(ctx, m.id) == nil {
		_ = message{Kind: left, From: m.id}.send(ctx, m.queries)
	}
}

func (m *Member) listen(ctx context.Context, gateway Gateway) {
	var answering errgroup.Group
	answering.SetLimit(maxAnswering)
	catalog.Listen(ctx, m.catalog, channel, func() {}, func(payload string) {
		var heard message
		if json.Unmarshal([]byte(payload), &heard) != nil || heard.From == m.id {
			return
		}
		switch heard.Kind {
		case joined:
			m.others.add(heard.From)
		case left:
			m.others.remove(heard.From)
		default:
			answering.Go(func() error { return m.reply(ctx, heard.QuestionID, answerTo(heard, gateway)) })
		}
	})
	_ = answering.Wait() // Whoever asked has noticed a lost answer.
}

func (m *Member) reply(ctx context.Context, questionID string, a answer) error {
	text, err := json.Marshal(a)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	return m.queries.SaveGatewayAnswer(ctx, questionID, m.id, text)
}

// maxMissed is in how many heartbeats of its own a gateway must miss another to forget it.
// Time would not do: after an outage of the catalog all look dead, and each would take the whole budget.
const maxMissed = 5

// roster is the other gateways that one knows of.
type roster struct {
	mu     sync.Mutex
	missed map[string]int // by id
}

func (r *roster) size() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.missed)
}

func (r *roster) add(id string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.missed[id] = 0
}

func (r *roster) remove(id string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.missed, id)
}

// update takes those that a heartbeat has found alive.
func (r *roster) update(alive []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for id := range r.missed {
		r.missed[id]++
	}
	for _, id := range alive {
		r.missed[id] = 0
	}
	maps.DeleteFunc(r.missed, func(_ string, missed int) bool { return missed >= maxMissed })
}
