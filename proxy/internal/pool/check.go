package pool

import (
	"slices"
	"time"

	"axiomdb/proxy/internal/backend"
)

// A client's statements are judged by a survey of the database's code, which anyone may have changed since. So an idle
// backend that has run any goes to no other client until a probe, sent after its last statement, has found the survey current.
// One probe vouches for all the backends that were idle before it. If the code has changed, the pool takes a new survey,
// and each of those backends goes back to its client to be inspected.

// checks is the state of that.
type checks struct {
	survey  *backend.Survey // nil until the first backend has been opened
	probe   *backend.Probe
	started uint64        // counts probes
	conn    *backend.Conn // the idle backend that is running one, or the survey after it; nil if none is
	since   time.Time
	awaited int // backends that were lent since the last probe began, and are not back
}

// probePause is the longest that one probe's start follows another's while clients wait for it.
const probePause = 2 * time.Millisecond

// Review checks the idle backends that no waiting client has had checked, so that what they hold soon shows. Call it regularly.
func (p *Pool) Review() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if c := &p.checks; c.conn != nil && time.Since(c.since) > backend.HousekeepingTimeout {
		c.conn.Sever()
	}
	p.startProbe()
}

// surveyOnce gives a pool its first survey, on a new backend.
func (p *Pool) surveyOnce(conn *backend.Conn) {
	p.mu.Lock()
	known := p.checks.survey != nil
	p.mu.Unlock()
	if known {
		return
	}
	survey := conn.Survey(nil)
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.checks.survey == nil && conn.Usable() {
		p.adopt(survey)
	}
}

// The caller of each method below holds mu, but for probed.

func (p *Pool) adopt(survey *backend.Survey) {
	p.checks.survey = survey
	p.Shared.SetHazards(survey.Hazards)
}

// batchProbe starts a probe, or returns when that is due. Unless it is cheap, a probe costs as much
// as a few short queries, so it waits for most of the backends that the last one freed.
func (p *Pool) batchProbe(now time.Time) (due time.Time) {
	c := &p.checks
	if due = c.since.Add(probePause); c.conn == nil && !c.probe.Cheap() && len(p.idle) < 4*c.awaited && now.Before(due) {
		return due
	}
	p.startProbe()
	return time.Time{}
}

// startProbe does nothing while one is under way, or if no backend needs one.
func (p *Pool) startProbe() {
	c := &p.checks
	if c.conn != nil {
		return
	}
	i := slices.IndexFunc(p.idle, func(e idleBackend) bool { return e.conn.State.Unchecked() && e.conn.Usable() })
	if i < 0 {
		return
	}
	p.budget.background.Add(1)
	if !c.probe.Start(p.idle[i].conn, c.survey, !p.isRoomy()) {
		p.budget.background.Go(func() { p.probed(false, false) })
	}
	c.started++
	c.conn, c.since, c.awaited = p.idle[i].conn, time.Now(), 0
}

// probed takes a probe's answer, on a loop.
func (p *Pool) probed(current, ok bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if current || !ok {
		p.finishProbe(ok)
		return
	}
	conn := p.checks.conn
	go func() { // The budget's background group counts it until finishProbe.
		survey := conn.Survey(p.Shared.Hazards())
		p.mu.Lock()
		defer p.mu.Unlock()
		answered := conn.Usable() // If not, another backend can still tell.
		if answered {
			p.adopt(survey)
		}
		p.finishProbe(answered)
	}()
}

// finishProbe checks the backends that the probe vouches for. Without an answer only its own is dealt with, and is doubted.
func (p *Pool) finishProbe(answered bool) {
	defer p.budget.background.Done()
	c := &p.checks
	prober := c.conn
	c.conn = nil
	for i := 0; i < len(p.idle); i++ {
		e := &p.idle[i]
		if vouched := answered && e.probe <= c.started || e.conn == prober; !vouched || !e.conn.State.Unchecked() {
			continue
		}
		if e.conn.State.Check(c.survey.Hazards, !answered || e.conn.HasNotifications()); p.resolveDoubt(i) {
			i--
		}
	}
	p.dispatch()
}

// resolveDoubt has an idle backend that is doubted inspected by its client. If that has left, it takes it out to be cleaned.
func (p *Pool) resolveDoubt(i int) (taken bool) {
	e := &p.idle[i]
	switch {
	case !e.conn.State.Doubted():
		return false
	case e.owner != nil:
		e.owner.prompt()
		return false
	}
	conn := p.takeIdle(i)
	p.budget.background.Go(func() { p.clean(conn, false) })
	return true
}
