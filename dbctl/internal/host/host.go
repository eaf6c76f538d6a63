// Package host runs the dedicated servers of one machine: it keeps their folders, wakes them, puts
// them to sleep and holds them to a budget of memory. It needs no catalog.
//
//	servers/ID/server.json  names the folder with the server's present content, and those that jobs have retired
//	servers/ID/FOLDER/      one content, as package postmaster keeps it
//	history/BRANCH_ID/      what package history keeps
//	spares/FOLDER/          a stopped server with a schema copy, which is only ever cloned
//	templates/MAJOR/        an empty server, which is only ever cloned
//	reserve                 disk space for an emergency, as package diskguard keeps it
//
// New content is built and started as a Draft, which no client can reach. One write of server.json then
// publishes it. No folder is renamed, so the server need not stop for that.
package host

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"axiomdb/internal/catalog/servers"
	"axiomdb/internal/diskguard"
	"axiomdb/internal/pg/pgclone"
	"axiomdb/internal/pg/postmaster"
)

// Config describes a host.
type Config struct {
	// Dir must exist, and the caller keeps other processes out of it.
	Dir string
	// ToolsDir, if set, holds the programs of the version for new projects. Those of other versions are searched for.
	ToolsDir string
	// Password is that of each server's superuser.
	Password string
	// Options are the operator's settings. See sizes and optionsOf for those that do not apply.
	Options []postmaster.Option
	// Memory is the budget of the running servers, in bytes. The default is three quarters of the machine's.
	Memory int64
	// Guard, if set, is shared with the other servers of the process.
	Guard *diskguard.Guard
	// Disposable gives up crash safety for speed. It is for tests.
	Disposable bool
	Logger     *slog.Logger

	// Changed, if set, is called when the state of some server may have changed. It must not wait.
	Changed func()
	// BeforeSleep, if set, is called for a server that has been used and is about to sleep.
	BeforeSleep func(ctx context.Context, serverID string)
}

// Host is safe for concurrent use.
type Host struct {
	config      Config
	copyOnWrite bool
	software    software
	spares      spares
	main, child size

	life  context.Context // ends at Close
	end   context.CancelFunc
	tasks sync.WaitGroup
	// patience ends when Close may wait no longer. Until then a stop in order goes on, since a crash empties unlogged tables.
	patience context.Context
	hurry    context.CancelFunc

	admission *semaphore.Weighted // starts wait for memory one at a time, in their order

	mu      sync.Mutex // also guards each server's fields
	servers map[string]*server
	charged int64 // the memory of the running servers, drafts among them
	wakes   int64
}

// Open ends what an earlier process left running and removes what it left unfinished. It starts no server.
func Open(ctx context.Context, config Config) (*Host, error) {
	config.Memory = cmp.Or(config.Memory, int64(postmaster.MachineMemory()/4*3))
	config.Guard = cmp.Or(config.Guard, new(diskguard.Guard))
	h := &Host{config: config, servers: map[string]*server{}, admission: semaphore.NewWeighted(1)}
	var err error
	if h.main, h.child, err = sizes(config.Options, config.Memory); err != nil {
		return nil, err
	}
	if h.RefreshSoftware(); len(h.Versions()) == 0 {
		return nil, errors.New("a host needs PostgreSQL's server programs: install them, or name their folder with --pg-bin")
	}
	if err := os.MkdirAll(h.path(serversName), 0o700); err != nil {
		return nil, err
	}
	// On a full disk the test fails, and the servers must start all the same.
	if h.copyOnWrite, err = pgclone.CanReflink(config.Dir); err != nil {
		config.Logger.Warn("could not tell whether the host's folder has reflinks", "error", err)
	}
	if err := errors.Join(h.readServers(ctx), h.readSpares()); err != nil {
		return nil, fmt.Errorf("read the host's folder: %w", err)
	}
	h.life, h.end = context.WithCancel(context.WithoutCancel(ctx))
	h.patience, h.hurry = context.WithCancel(context.WithoutCancel(ctx))
	return h, nil
}

func (h *Host) path(names ...string) string {
	return filepath.Join(h.config.Dir, filepath.Join(names...))
}

// CopyOnWrite reports whether clones share their blocks.
func (h *Host) CopyOnWrite() bool { return h.copyOnWrite }

// Close stops every server, and none starts afterwards. If ctx ends first they skip their checkpoints.
func (h *Host) Close(ctx context.Context) error {
	defer context.AfterFunc(ctx, h.hurry)()
	h.mu.Lock()
	h.end()
	all := slices.Collect(maps.Values(h.servers))
	h.mu.Unlock()
	failures := make([]error, len(all))
	var stops sync.WaitGroup
	for i, s := range all {
		stops.Go(func() {
			failures[i] = s.exclusively(context.WithoutCancel(ctx), nil, func() error { return s.stop(ctx) })
		})
	}
	stops.Wait()
	h.tasks.Wait()
	return errors.Join(failures...)
}

func (h *Host) find(id string) *server {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.servers[id]
}

func (h *Host) changed() {
	if h.config.Changed != nil {
		h.config.Changed()
	}
}

// Hold returns a running server, and keeps it from sleeping until release. The errors are those of package servers.
func (h *Host) Hold(ctx context.Context, serverID string, wake servers.Wake) (_ *Instance, release func(), err error) {
	s := h.find(serverID)
	if s == nil {
		return nil, nil, servers.ErrNotHere
	}
	return s.hold(ctx, wake)
}

// Dial is that of servers.LocalHost.
func (h *Host) Dial(ctx context.Context, serverID string, wake servers.Wake) (net.Conn, error) {
	instance, release, err := h.Hold(ctx, serverID, wake)
	if err != nil {
		return nil, err
	}
	defer release()
	defer instance.newClient.Raise()
	return new(net.Dialer).DialContext(ctx, "unix", instance.Socket())
}

// State is what a branch shows as server_state.
type State string

// The states.
const (
	Running  State = "running"
	Sleeping State = "sleeping"
	Starting State = "starting"
	Failed   State = "failed"
)

// Status describes one server.
type Status struct {
	ID string
	Record
	State State
	// UsedAt is a time since which a server that does not run has not changed.
	UsedAt time.Time
}

// All returns the servers that have any content, in no order.
func (h *Host) All() []Status {
	h.mu.Lock()
	defer h.mu.Unlock()
	all := make([]Status, 0, len(h.servers))
	for _, s := range h.servers {
		if !s.record.isEmpty() {
			all = append(all, s.status())
		}
	}
	return all
}

// Status has an empty Record for a server that the host does not have.
func (h *Host) Status(serverID string) Status {
	h.mu.Lock()
	defer h.mu.Unlock()
	if s := h.servers[serverID]; s != nil {
		return s.status()
	}
	return Status{ID: serverID}
}

// Policy is what the host is told of a server's branch. A server without one starts for nobody.
type Policy struct {
	Main bool
	// SleepAfter is 0 for never.
	SleepAfter time.Duration
}

// SetPolicy does nothing for a server that the host does not have.
func (h *Host) SetPolicy(serverID string, policy Policy) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if s := h.servers[serverID]; s != nil && (s.policy == nil || *s.policy != policy) {
		s.policy = &policy
		s.recheck.Raise()
	}
}
