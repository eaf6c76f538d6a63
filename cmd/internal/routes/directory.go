// Package routes keeps the gateway's snapshot of the catalog.
//
// Readers take an immutable snapshot without a lock. One goroutine does all the
// loading, so a newer version of a project is never overwritten by an older one.
// While the catalog is unreachable the last snapshot stays.
//
// Triggers announce each changed project, and everything is reloaded once a minute. Before it refuses
// a login, the gateway has that project reloaded, so what the API has just returned always works.
package routes

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/servers"
	"axiomdb/internal/names"
	"axiomdb/internal/pulse"
	"axiomdb/internal/secrets"
	"axiomdb/proxy"
)

const (
	// resyncInterval bounds the harm of a notification that was lost unnoticed.
	resyncInterval = time.Minute

	// loadPause follows each load, which limits what refused logins can cost the catalog.
	loadPause = 10 * time.Millisecond

	retryPause     = 250 * time.Millisecond
	loadTimeout    = 30 * time.Second
	refreshTimeout = time.Second
)

// Config says where the routes come from and where they lead.
type Config struct {
	Catalog *pgxpool.Pool
	Key     *secrets.MasterKey
	Logger  *slog.Logger

	// ClusterURL, if set, is used for the default cluster in place of what the catalog holds.
	ClusterURL string
	// Dir gets the clusters' CA certificates.
	Dir string

	// Host is the host that runs in this process, or nil. Other hosts are reached at their addresses.
	Host servers.LocalHost
}

// Directory implements proxy.Directory.
type Directory struct {
	config    Config
	servers   atomic.Pointer[map[string]*server] // the clusters by id; only the loading goroutine replaces it
	logins    map[string]branchLogins            // by branch id; only the loading goroutine uses it
	measuring sync.WaitGroup
	snapshot  atomic.Pointer[snapshot]
	wake      chan struct{}

	mu      sync.Mutex
	next    *batch
	loading *batch // the last one that began; nil before the first
}

// batch is all that has been asked for since the last load began.
type batch struct {
	catalog.RouteFilter
	done chan struct{} // closed after the load, whether or not it worked
}

func newBatch() *batch { return &batch{done: make(chan struct{})} }

// Open loads the first snapshot. Run keeps it current.
func Open(ctx context.Context, config Config) (*Directory, error) {
	d := &Directory{config: config, wake: make(chan struct{}, 1), next: newBatch(), logins: map[string]branchLogins{}}
	d.snapshot.Store(&snapshot{})
	d.servers.Store(&map[string]*server{})
	err := d.loadServers(ctx)
	if err == nil {
		for _, c := range *d.servers.Load() {
			<-c.asked // So that the first clients meet the true budget.
		}
		err = d.load(ctx, catalog.RouteFilter{All: true})
	}
	if err != nil {
		d.closeServers()
		return nil, err
	}
	return d, nil
}

// Project implements proxy.Directory.
func (d *Directory) Project(id string) *proxy.Project {
	if e := d.snapshot.Load().byID[id]; e != nil {
		return e.compiled
	}
	return nil
}

// Candidates implements proxy.Directory. One of a project's three roles names its project.
// An added role can have any name, and then the database names the project.
func (d *Directory) Candidates(role, database string) (projects []*proxy.Project) {
	byName := d.snapshot.Load().byName
	if name, _, ok := names.ParseRole(role); ok && byName[name] != nil {
		projects = append(projects, byName[name].compiled)
	}
	for _, name := range names.ParseDatabase(database) {
		if e := byName[name]; e != nil && e.hasAddedRoles && !slices.Contains(projects, e.compiled) {
			projects = append(projects, e.compiled)
		}
	}
	return projects
}

// Refresh implements proxy.Directory. Calls that come together share one load.
func (d *Directory) Refresh(ctx context.Context, role, database string) {
	projects := names.ParseDatabase(database)
	if name, _, ok := names.ParseRole(role); ok {
		projects = append(projects, name)
	}
	if len(projects) > 0 {
		awaitLoad(ctx, d.request(func(b *batch) { b.Projects = append(b.Projects, projects...) }))
	}
}

// Salt implements proxy.Directory.
func (d *Directory) Salt(role string) (salt []byte, iterations int) {
	return d.config.Key.LoginSalt(role), secrets.LoginIterations
}

// CatchUp implements proxy.Follower. It loads nothing itself.
func (d *Directory) CatchUp(ctx context.Context, projectID string) {
	d.mu.Lock()
	var done <-chan struct{}
	for _, b := range []*batch{d.loading, d.next} {
		if b != nil && slices.Contains(b.ProjectIDs, projectID) {
			done = b.done
		}
	}
	d.mu.Unlock()
	if done != nil {
		awaitLoad(ctx, done)
	}
}

func awaitLoad(ctx context.Context, done <-chan struct{}) {
	select {
	case <-done:
	case <-ctx.Done():
	case <-time.After(refreshTimeout):
	}
}

// maxBatch is the number of projects beyond which it is cheaper to load all.
const maxBatch = 4096

func (d *Directory) request(add func(*batch)) (done <-chan struct{}) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if add(d.next); len(d.next.Projects)+len(d.next.ProjectIDs) > maxBatch {
		d.next.RouteFilter = catalog.RouteFilter{All: true}
	}
	select {
	case d.wake <- struct{}{}:
	default:
	}
	return d.next.done
}

func (d *Directory) requestAll() { d.request(func(b *batch) { b.All = true }) }

// Run follows the catalog until ctx ends.
func (d *Directory) Run(ctx context.Context) error {
	defer d.closeServers()
	var listener sync.WaitGroup
	defer listener.Wait()
	listener.Go(func() {
		catalog.Listen(ctx, d.config.Catalog, catalog.RoutesChannel, d.requestAll, func(id string) {
			d.request(func(b *batch) { b.All, b.ProjectIDs = b.All || id == "", append(b.ProjectIDs, id) })
		})
	})

	resync := time.NewTicker(resyncInterval)
	defer resync.Stop()
	failing := false
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-resync.C:
			d.requestAll()
			continue
		case <-d.wake:
		}
		pause := loadPause
		err := d.loadNextBatch(ctx)
		if err != nil {
			if !failing && ctx.Err() == nil {
				d.config.Logger.Warn("the gateway serves from its last routes until the catalog answers", "error", err)
			}
			d.requestAll()
			pause = retryPause
		}
		failing = err != nil
		if pulse.Sleep(ctx, pause) != nil {
			return nil
		}
	}
}

func (d *Directory) loadNextBatch(ctx context.Context) error {
	d.mu.Lock()
	b := d.next
	d.loading, d.next = b, newBatch()
	d.mu.Unlock()
	defer close(b.done)
	if !b.All && len(b.Projects)+len(b.ProjectIDs) == 0 {
		return nil
	}
	return d.load(ctx, b.RouteFilter)
}

func (d *Directory) load(ctx context.Context, filter catalog.RouteFilter) error {
	ctx, cancel := context.WithTimeout(ctx, loadTimeout)
	defer cancel()
	loaded, err := catalog.LoadRoutes(ctx, d.config.Catalog, filter, func(branchID string) catalog.CredentialSet { return d.logins[branchID].credentials })
	if err != nil {
		return err
	}
	isOnNewServer := func(b catalog.BranchRoute) bool { return b.Host.ID == "" && d.server(b.ServerID) == nil }
	if filter.All || slices.ContainsFunc(loaded, func(p catalog.ProjectRoute) bool { return slices.ContainsFunc(p.Branches, isOnNewServer) }) {
		if err := d.loadServers(ctx); err != nil {
			return err
		}
	}
	for i := range loaded { // What is left was deleted, with its server, between the two reads.
		loaded[i].Branches = slices.DeleteFunc(loaded[i].Branches, isOnNewServer)
	}
	d.snapshot.Store(d.snapshot.Load().with(filter, loaded, d))
	if filter.All {
		d.forgetDeletedBranches(loaded)
	}
	return nil
}
