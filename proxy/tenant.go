package proxy

import (
	"cmp"
	"context"
	"maps"
	"slices"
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
	anyRole   string // finds the project in the directory
	holders   int    // guarded by tenants.mu

	mu       sync.Mutex
	reserved map[capKey]int // clients that count toward each cap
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

func newTenant(g *Gateway, first route) *tenant {
	return &tenant{
		gateway:   g,
		projectID: first.project.ID,
		anyRole:   first.role,
		reserved:  map[capKey]int{},
		clients:   map[*client]struct{}{},
		pools:     map[poolKey]*sharedPool{},
		meters:    map[string]*branchMeter{},
	}
}

// reserve takes a slot under the branch's cap and gives c its meter and pool.
// leave and releasePool undo it.
func (t *tenant) reserve(c *client, project *Project, branch *Branch) error {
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
	t.enforced = nil

	if t.meters[c.branchID] == nil {
		t.meters[c.branchID] = &branchMeter{}
	}
	c.meter = t.meters[c.branchID]

	if t.pools[c.poolKey] == nil {
		party := pool.Party{Project: t.projectID, Children: !branch.Main, Alone: branch.Server.isDedicated()}
		t.pools[c.poolKey] = &sharedPool{Pool: t.gateway.budgets.newPool(branch.Server, party, t.gateway.config.WaitTimeout)}
	}
	c.pool = t.pools[c.poolKey]
	c.pool.users++
	t.configure(c.poolKey, project, branch.Server)
	return nil
}

func (t *tenant) configure(key poolKey, project *Project, server *Server) {
	size := project.PoolSize
	if !key.pooled {
		size = 2 * project.MaxDirectClients // A backend outlives its client by a moment.
	}
	t.pools[key].sleepAfter = server.SleepAfter
	t.pools[key].Configure(backend.Target{
		Server: server.Config, Dial: server.Dial, Link: server.Link, Loops: t.gateway.loops,
		Database: cmp.Or(key.scratch, key.database), Role: key.role, Password: project.Roles[key.role].BackendPassword,
		RestorePassword: func(ctx context.Context) { t.gateway.config.Directory.RestorePasswords(ctx, t.projectID) },
	}, size)
}

// join makes a client with a session subject to enforce.
func (t *tenant) join(c *client) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.clients[c] = struct{}{}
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
	if _, joined := t.clients[c]; joined {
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

// tenants holds a tenant for each project that has had a login. The query path never comes here.
type tenants struct {
	mu        sync.Mutex
	byProject map[string]*tenant
}

// hold returns the route's tenant, which stays until a matching release.
func (ts *tenants) hold(g *Gateway, to route) *tenant {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	t := ts.byProject[to.project.ID]
	if t == nil {
		if ts.byProject == nil {
			ts.byProject = map[string]*tenant{}
		}
		t = newTenant(g, to)
		ts.byProject[t.projectID] = t
	}
	t.holders++
	return t
}

func (ts *tenants) release(t *tenant) {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	t.holders--
}

func (ts *tenants) removeIfUnused(t *tenant) {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	if t.holders == 0 && t.isEmpty() {
		delete(ts.byProject, t.projectID)
	}
}

func (ts *tenants) all() []*tenant {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	return slices.Collect(maps.Values(ts.byProject))
}

func (ts *tenants) find(projectID string) *tenant {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	return ts.byProject[projectID]
}
