package proxy

import (
	"maps"
	"slices"
	"sync"
)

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
		t = newTenant(g, to.project.ID)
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
