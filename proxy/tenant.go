package proxy

import (
	"cmp"
	"context"
	"sync"
	"time"

	"axiomdb/netpolicy"
	"axiomdb/proxy/internal/backend"
	"axiomdb/proxy/internal/meter"
	"axiomdb/proxy/internal/pool"
	"axiomdb/proxy/internal/refusal"
)

// tenant is what the gateway has open for one project: its clients, pools and meters.
type tenant struct {
	gateway   *Gateway
	projectID string
	holders   int // guarded by tenants.mu

	mu       sync.Mutex
	reserved map[capKey]int                      // clients that count toward each cap
	arriving map[*client]context.CancelCauseFunc // those of them that have no session yet, with what ends their logins
	clients  map[*client]struct{}
	pools    map[poolKey]*sharedPool
	meters   map[string]*branchMeter // by branch id

	// The clients were last checked against this project, whose verdicts hold until that time.
	enforced      *Project
	enforcedUntil time.Time // zero for ever
}

// capKey names a cap on clients. Each branch has its own, so that none can lock another out.
type capKey struct {
	branchID string
	port     netpolicy.Port
}

// poolKey names a pool. The direct port has pools too, which count its backends and keep none.
type poolKey struct {
	branchID           string
	serverID, database string // the branch's at the login
	scratch, role      string
	pooled             bool
}

type sharedPool struct {
	*pool.Pool
	users        int
	retired      bool          // its branch is gone, so it keeps no idle backends
	releaseUntil time.Time     // it keeps none either while it has no users
	sleepAfter   time.Duration // its server's
}

type branchMeter struct {
	meter.Branch
	goneAt time.Time // when its branch was found deleted; zero before
}

func newTenant(g *Gateway, projectID string) *tenant {
	return &tenant{
		gateway:   g,
		projectID: projectID,
		reserved:  map[capKey]int{},
		arriving:  map[*client]context.CancelCauseFunc{},
		clients:   map[*client]struct{}{},
		pools:     map[poolKey]*sharedPool{},
		meters:    map[string]*branchMeter{},
	}
}

// reserve takes a slot under the branch's cap and gives c its meter and pool.
// leave and releasePool undo it.
func (t *tenant) reserve(c *client, project *Project, branch *Branch, abort context.CancelCauseFunc) error {
	name, limit := "max_direct_clients", project.MaxDirectClients
	if c.port == netpolicy.Pooled {
		name, limit = "max_pooled_clients", project.MaxPooledClients
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	key := capKey{c.branchID, c.port}
	if t.reserved[key] >= limit {
		return refusal.TooManyClients(name, limit)
	}
	t.reserved[key]++
	t.arriving[c], t.enforced = abort, nil

	if t.meters[c.branchID] == nil {
		t.meters[c.branchID] = &branchMeter{}
	}
	c.meter = t.meters[c.branchID]

	if t.pools[c.poolKey] == nil {
		party := t.partyOf(branch, c.role)
		t.pools[c.poolKey] = &sharedPool{Pool: t.gateway.budgets.newPool(branch.Server, party, t.gateway.config.WaitTimeout)}
	}
	c.pool = t.pools[c.poolKey]
	c.pool.users++
	t.configure(c.poolKey, project, branch)
	return nil
}

// partyOf keeps a dedicated server's added roles from crowding out the project's three, as it does a cluster's child branches.
func (t *tenant) partyOf(branch *Branch, role string) pool.Party {
	switch {
	case branch.Roles[role].Added:
		return pool.Party{Project: t.projectID, Role: role, Secondary: true}
	case branch.Server.isDedicated():
		return pool.Party{Project: t.projectID, Alone: true}
	}
	return pool.Party{Project: t.projectID, Secondary: !branch.Main}
}

func (t *tenant) configure(key poolKey, project *Project, branch *Branch) {
	server, size := branch.Server, project.PoolSize
	if !key.pooled {
		size = 2 * project.MaxDirectClients // A backend outlives its client by a moment.
	}
	t.pools[key].sleepAfter = server.SleepAfter
	t.pools[key].Configure(backend.Target{
		Server: server.Config, Dial: server.Dial, Link: server.Link, Loops: t.gateway.loops,
		Database: cmp.Or(key.scratch, key.database), Role: key.role, Password: branch.Roles[key.role].BackendPassword,
		RestorePassword: func(ctx context.Context) { t.gateway.config.Directory.RestorePasswords(ctx, t.projectID) },
	}, size)
}

// join makes a client with a session subject to enforce.
func (t *tenant) join(c *client) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.arriving, c)
	t.clients[c] = struct{}{}
	t.gateway.uses.note(c, time.Now())
	t.enforced = nil // The directory may have changed during the login.
	c.meter.Connect(c.port)
}

// leave frees the client's slot. Its backend may still be on the way back to the pool.
func (t *tenant) leave(c *client) {
	t.mu.Lock()
	defer t.mu.Unlock()
	key := capKey{c.branchID, c.port}
	if t.reserved[key]--; t.reserved[key] == 0 {
		delete(t.reserved, key)
	}
	delete(t.arriving, c)
	if _, joined := t.clients[c]; joined {
		t.gateway.uses.note(c, time.Now())
		delete(t.clients, c)
		c.meter.Disconnect(c.port)
	}
}

func (t *tenant) releasePool(c *client) {
	t.mu.Lock()
	defer t.mu.Unlock()
	c.pool.users--
}

func (t *tenant) eachClient(do func(*client)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for c := range t.clients {
		do(c)
	}
}

func (t *tenant) isEmpty() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return len(t.pools) == 0 && len(t.meters) == 0
}

func (t *tenant) reviewPools() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, p := range t.pools {
		p.Review()
	}
}

// longestIdleBeforeSleep is how long an idle backend may keep a server awake that would otherwise sleep.
const longestIdleBeforeSleep = 10 * time.Second

// trimPools drops unused pools, and returns functions that close the idle backends that should go.
func (t *tenant) trimPools(cutoff time.Time) (closers []func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for key, p := range t.pools {
		if p.retired || p.users == 0 && time.Now().Before(p.releaseUntil) {
			closers = append(closers, p.Trim(time.Now())...)
		} else {
			closers = append(closers, p.Trim(cutoff)...)
		}
		if p.sleepAfter > 0 {
			closers = append(closers, p.LetSleep(time.Now().Add(-min(p.sleepAfter/2, longestIdleBeforeSleep)))...)
		}
		if p.users == 0 && p.Stats() == (pool.Stats{}) {
			p.Retire()
			delete(t.pools, key)
		}
	}
	return closers
}
