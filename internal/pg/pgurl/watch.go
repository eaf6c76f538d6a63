package pgurl

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

const (
	// headStart is how long the first host that calls itself the primary waits for the others to object.
	headStart = 500 * time.Millisecond

	// timelineMemory is how long after the primary's last answer a host on an older timeline is taken for a
	// replaced primary that does not know it yet. It is not for ever, because pg_upgrade starts again at 1.
	timelineMemory = time.Minute
)

var (
	errNoAnswer   = errors.New("the server has not answered")
	errNotPrimary = errors.New("another host is the primary")
)

// watch decides from the hosts' answers which is the primary. Silence alone
// ends no term: a server that is only slow keeps its connections.
type watch struct {
	stop    context.CancelFunc
	settled chan struct{} // closed when enough hosts have answered to go by
	settle  func()

	mu          sync.Mutex
	objections  []error // why each host is not the primary, by its last answer
	primary     int     // -1 for none
	term        context.Context
	endTerm     context.CancelFunc
	timeline    uint32 // the last primary's
	confirmedAt time.Time
}

func newWatch(hosts int) *watch {
	w := &watch{primary: -1, settled: make(chan struct{}), objections: slices.Repeat([]error{errNoAnswer}, hosts)}
	w.settle = sync.OnceFunc(func() { close(w.settled) })
	return w
}

func startWatch(login func() *pgconn.Config, hosts []Host) *watch {
	w := newWatch(len(hosts))
	var ctx context.Context
	ctx, w.stop = context.WithCancel(context.Background())
	for i, host := range hosts {
		p := &probe{login: login, host: host}
		go p.run(ctx, func(timeline uint32, objection error) { w.report(i, timeline, objection, time.Now()) })
	}
	return w
}

// report takes a host's answer: it is a primary on this timeline, unless there is an objection.
func (w *watch) report(host int, timeline uint32, objection error, now time.Time) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if objection == nil && host != w.primary {
		objection = w.challenge(host, timeline, now)
	}
	switch w.objections[host] = objection; {
	case objection == nil:
		w.timeline, w.confirmedAt = timeline, now
	case host == w.primary && errors.Is(objection, pgconn.ErrStandbyConnection):
		w.endTerm()
		w.primary = -1
	}
	if !slices.Contains(w.objections, errNoAnswer) {
		w.settle()
	}
}

// challenge makes host the primary, or says why not. Each promotion begins a higher timeline.
func (w *watch) challenge(host int, timeline uint32, now time.Time) error {
	switch {
	case timeline <= w.timeline && w.primaryAnswers():
		return errNotPrimary
	case timeline < w.timeline && now.Sub(w.confirmedAt) < timelineMemory:
		return fmt.Errorf("the server is on timeline %d, and lacks what was written on timeline %d", timeline, w.timeline)
	case w.primary >= 0:
		w.endTerm()
	default:
		time.AfterFunc(headStart, w.settle)
	}
	w.primary = host
	w.term, w.endTerm = context.WithCancel(context.Background())
	return nil
}

func (w *watch) primaryAnswers() bool { return w.primary >= 0 && w.objections[w.primary] == nil }

// termOf says why host must not be dialed, or returns what ends when it is no longer the primary.
func (w *watch) termOf(ctx context.Context, host int) (context.Context, error) {
	select {
	case <-w.settled:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	_, refusesProbe := errors.AsType[*pgconn.PgError](w.objections[host])
	switch {
	case host == w.primary:
		return w.term, nil
	case w.primaryAnswers():
		return nil, errNotPrimary
	case refusesProbe: // It may take another login, or else tell the caller why not.
		return context.Background(), nil
	}
	return nil, w.objections[host]
}
