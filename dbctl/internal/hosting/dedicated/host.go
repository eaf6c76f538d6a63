package dedicated

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"axiomdb/dbctl/internal/chore"
	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/history"
	"axiomdb/dbctl/internal/host"
	"axiomdb/dbctl/internal/hosting"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/backupstore"
	"axiomdb/internal/catalog/servers"
	"axiomdb/internal/pg/postmaster"
)

// Work is something to do on one server.
type Work func(ctx context.Context, h hosting.Hosting, serverID string) error

// Config describes a host. Embedded, Offered and Address are as in the catalog's table of hosts.
type Config struct {
	hosting.Cleaner
	Servers           host.Config
	Embedded, Offered bool
	Address           string

	// Backups, if it has any store, keeps the branches' history.
	Backups *backupstore.Store

	// Replaces, if set, is the id of a host whose folder this one is from now on.
	Replaces string

	// BeforeSleep, if set, is the last chance to sample a server.
	BeforeSleep Work
	// ContentChanged, if set, is called once a branch has been created or dropped, or has had its last sample. It must not wait.
	ContentChanged func(projectID string)
}

// Host is the hosting.Host and the servers.LocalHost of this machine.
type Host struct {
	Config
	identity Identity
	lock     *os.File
	servers  *host.Host
	history  *history.Keeper
	replaced atomic.Bool
	// whenReplaced is closed when replaced is set.
	whenReplaced chan struct{}

	blueprints *hosting.Blueprints

	stateChanged, policyChanged chore.Signal

	reading sync.Mutex // held from reading policies to applying them, so that older ones never win
	saving  sync.Mutex
	saved   map[string]host.Status // by server id; guarded by saving
}

// Open registers the host. From then until Close its servers can be woken, with or without Run and the catalog.
func Open(ctx context.Context, config Config) (_ *Host, err error) {
	h := &Host{Config: config, whenReplaced: make(chan struct{}), blueprints: hosting.NewBlueprints(), stateChanged: chore.NewSignal(), policyChanged: chore.NewSignal(), saved: map[string]host.Status{}}
	if h.Servers.Dir, err = filepath.Abs(h.Servers.Dir); err != nil {
		return nil, err
	}
	if h.lock, err = lockFolder(h.Servers.Dir); err != nil {
		return nil, err
	}
	h.Servers.Changed, h.Servers.BeforeSleep = h.stateChanged.Raise, h.beforeSleep
	if err = h.register(ctx); err == nil {
		if h.identity.RehearsalID != "" { // A scheduled job can reach outside, where the real installation runs it too.
			h.Servers.Options = append(slices.Clone(h.Servers.Options), postmaster.Option{Name: "max_worker_processes", Value: "0"})
		}
		h.servers, err = host.Open(ctx, h.Servers)
	}
	if err == nil {
		h.history, err = history.Open(history.Config{
			Dir: h.Dir(), FolderID: h.FolderID(), Servers: h.servers, DB: h.DB, Key: h.Key, Stores: h.Backups, Logger: h.Servers.Logger,
		})
	}
	if err != nil {
		return nil, errors.Join(err, h.unlock())
	}
	if err := errors.Join(h.readPolicies(ctx, nil), h.saveSoftware(ctx), h.saveReport(ctx)); err != nil {
		return nil, errors.Join(fmt.Errorf("register the host: %w", err), h.Close(ctx))
	}
	return h, nil
}

// Close stops the servers.
func (h *Host) Close(ctx context.Context) error {
	h.blueprints.Close()
	err := h.servers.Close(ctx)
	if !h.replaced.Load() {
		h.history.Flush(ctx)
	}
	return errors.Join(err, h.unlock())
}

// unlock does more than close, because a child that is being started shares the descriptor for a moment.
func (h *Host) unlock() error {
	return errors.Join(syscall.Flock(int(h.lock.Fd()), syscall.LOCK_UN), h.lock.Close())
}

// Run keeps the host and the catalog in step, and runs the caller's chores, until ctx ends.
func (h *Host) Run(ctx context.Context, chores []chore.Chore) {
	var running sync.WaitGroup
	defer running.Wait()
	running.Go(func() { h.followPolicies(ctx) })
	running.Go(func() { h.buildSpares(ctx) })
	running.Go(func() { h.keepHistory(ctx) })
	running.Go(func() {
		for h.stateChanged.Await(ctx) {
			_ = h.saveStates(ctx) // The report repeats it.
		}
	})
	running.Go(func() {
		for more := true; more; more = h.policyChanged.Await(ctx) {
			running.Go(func() { h.servers.StartWaiting(ctx) })
		}
	})
	chore.Run(ctx, h.Servers.Logger, append(chores,
		chore.Every(reportInterval, "report on the host", func(ctx context.Context) error { return errors.Join(h.saveReport(ctx), h.saveStates(ctx)) }),
		chore.Every(reportInterval, "keep the host's budget", func(ctx context.Context) error {
			h.policyChanged.Raise() // for the servers that have failed to start
			h.servers.Shed(ctx)
			return nil
		}),
		chore.Every(time.Minute, "read the host's policies", func(ctx context.Context) error { return h.readPolicies(ctx, nil) }),
		chore.Every(time.Minute, "prune the host's spares", h.pruneSpares),
		chore.Every(time.Minute, "list the host's software", func(ctx context.Context) error {
			h.servers.RefreshSoftware()
			return h.saveSoftware(ctx)
		}),
	)...)
}

// ID implements servers.LocalHost.
func (h *Host) ID() string { return h.identity.HostID }

// FolderID implements servers.LocalHost.
func (h *Host) FolderID() string { return h.identity.FolderID }

// Dial implements servers.LocalHost.
func (h *Host) Dial(ctx context.Context, serverID string, wake servers.Wake) (net.Conn, error) {
	return h.servers.Dial(ctx, serverID, wake)
}

// Use implements hosting.Host. The servers that work has opened may sleep once it returns.
func (h *Host) Use(ctx context.Context, work func(context.Context, hosting.Hosting) error) error {
	if h.replaced.Load() {
		return fmt.Errorf("the host %w: %w", cluster.ErrUnusable, h.errReplaced())
	}
	var releases sync.WaitGroup
	defer releases.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	return work(ctx, branches{h, &releases})
}

// IsUp implements hosting.Host.
func (h *Host) IsUp(context.Context) bool { return !h.replaced.Load() }

// CheckSoon implements hosting.Host.
func (h *Host) CheckSoon() {}

// Dir implements hosting.Host.
func (h *Host) Dir() string { return h.Servers.Dir }

// Branches returns, by server id, the ids of the branches that the folder holds.
func (h *Host) Branches() map[string]string {
	found := map[string]string{}
	for _, server := range h.servers.All() {
		if server.Current != nil {
			found[server.ID] = server.BranchID
		}
	}
	return found
}

// ContentSince returns when one of Branches got its present content.
func (h *Host) ContentSince(serverID string) time.Time {
	return h.servers.Status(serverID).Current.Since
}

// Runs reports whether a major version is installed.
func (h *Host) Runs(major int) bool { return slices.Contains(h.servers.Versions(), major) }

// VersionOf returns a server's major version, or 0 if its folder does not tell.
func (h *Host) VersionOf(serverID string) int { return h.servers.VersionOf(serverID) }

// Sleep stops a server whoever uses it, and so is for a host without clients.
func (h *Host) Sleep(ctx context.Context, serverID string) error {
	h.beforeSleep(ctx, serverID)
	return errors.Join(h.servers.Sleep(ctx, serverID), h.saveStates(ctx))
}

// WithRetired returns the ids of the servers that have retired content.
func (h *Host) WithRetired() []string {
	return h.idsOf(func(s host.Status) bool { return len(s.Retired) > 0 })
}

func (h *Host) idsOf(wanted func(host.Status) bool) (ids []string) {
	for _, server := range h.servers.All() {
		if wanted(server) {
			ids = append(ids, server.ID)
		}
	}
	return ids
}

// OnEach runs work for a few servers at a time, so that one that hangs holds up no other. It returns the first error.
func (h *Host) OnEach(ctx context.Context, serverIDs []string, work Work) error {
	const atOnce, timeout = 4, 30 * time.Second
	var group errgroup.Group
	group.SetLimit(atOnce)
	for _, id := range serverIDs {
		group.Go(func() error {
			ctx, cancel := context.WithTimeout(ctx, timeout)
			defer cancel()
			return h.Use(ctx, func(ctx context.Context, b hosting.Hosting) error { return work(ctx, b, id) })
		})
	}
	return group.Wait()
}

func (h *Host) beforeSleep(ctx context.Context, serverID string) {
	h.history.BeforeSleep(ctx, h.servers.Status(serverID).BranchID)
	if h.BeforeSleep == nil {
		return
	}
	if err := h.OnEach(ctx, []string{serverID}, h.BeforeSleep); err != nil && !catalog.IsUnavailable(err) {
		h.Servers.Logger.Info("a server sleeps without a last sample", "server_id", serverID, "error", err)
	}
	h.contentChanged(h.servers.Status(serverID).ProjectID)
}
