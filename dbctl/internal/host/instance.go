package host

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"axiomdb/dbctl/internal/chore"
	"axiomdb/dbctl/internal/cluster"
	"axiomdb/internal/diskguard"
	"axiomdb/internal/pg/postmaster"
	"axiomdb/internal/pg/wal"
	"axiomdb/internal/pulse"
)

// Instance is a server's content while it runs.
type Instance struct {
	*postmaster.Server
	host    *Host
	memory  int64
	logical bool
	disk    *diskguard.Server // runs only once clients can reach it; jobs watch the disk for their drafts

	life context.Context // ends when it is stopped
	end  context.CancelFunc

	newClient chore.Signal

	mu    sync.Mutex
	admin *cluster.Cluster
}

// launch starts content whose memory has been reserved, and gives that back if it fails.
// A quarantined server runs no background worker of any extension.
func (s *server) launch(ctx context.Context, content Content, policy Policy, quarantined bool, more ...postmaster.Option) (*Instance, error) {
	h, dir := s.host, s.path(content.Folder)
	i := &Instance{host: h, memory: h.sizeOf(policy).memory, logical: content.Logical, newClient: chore.NewSignal()}
	logger := h.config.Logger.With("server_id", s.id)
	i.disk = h.config.Guard.NewServer(diskguard.Config{
		ReserveFile: h.path(reserveName), Child: !policy.Main, CopyOnWrite: h.copyOnWrite, LimitsSlots: true, WALSegment: wal.SegmentBytes, Logger: logger,
	})
	major, err := postmaster.MajorIn(dir)
	if err == nil && major == 0 { // An empty server must never pass for the branch.
		err = fmt.Errorf("%s is missing", postmaster.DataDirIn(dir))
	}
	if err == nil {
		i.Server, err = postmaster.Start(ctx, postmaster.Config{
			Name: "a branch's server", Dir: dir, FindTools: h.Tools, Password: h.config.Password,
			Options: append(h.optionsOf(major, content, policy, quarantined), more...), Disposable: h.config.Disposable, Logger: logger,
			BeforeStart: i.disk.Prepare, Tuning: i.disk.Tuning,
		})
	}
	if err != nil {
		h.charge(-i.memory)
		return nil, err
	}
	i.life, i.end = context.WithCancel(h.life)
	if !policy.Main {
		h.tasks.Go(func() { i.keepYielding(logger) })
	}
	return i, nil
}

const (
	// clientHeadStart lets a login finish at full speed, and buildHeadStart a clone or a schema copy.
	clientHeadStart = 200 * time.Millisecond
	buildHeadStart  = 5 * time.Second
)

// keepYielding lowers a child's priority, and again after new clients have come, whose backends may not inherit all of it.
func (i *Instance) keepYielding(logger *slog.Logger) {
	select {
	case <-i.life.Done():
	case <-i.newClient:
	case <-time.After(buildHeadStart):
	}
	for pulse.Sleep(i.life, clientHeadStart) == nil {
		again, err := i.Yield()
		if err != nil {
			logger.Warn("could not lower a child branch's priority", "error", err)
		}
		if !again || pulse.Sleep(i.life, time.Second) != nil || !i.newClient.Await(i.life) {
			return
		}
	}
}

// Admin returns the superuser's handle, which serves until the instance stops.
func (i *Instance) Admin(ctx context.Context) (_ *cluster.Cluster, err error) {
	i.mu.Lock()
	defer i.mu.Unlock()
	if i.life.Err() != nil {
		return nil, fmt.Errorf("the branch's server %w: it has stopped", cluster.ErrUnusable)
	}
	if i.admin == nil {
		i.admin, err = cluster.OpenDedicated(ctx, i.URL("postgres"), i.Tools())
	}
	return i.admin, err
}

// IsStopped reports whether its stop has begun.
func (i *Instance) IsStopped() bool { return i.life.Err() != nil }

// stop may be called once.
func (i *Instance) stop(ctx context.Context) error {
	i.end()
	if i.logical {
		i.endConsumers(ctx)
	}
	err := i.Stop(ctx)
	i.host.charge(-i.memory)
	i.host.tasks.Go(func() { // Apart, because the caller may be using one of its connections.
		i.mu.Lock()
		defer i.mu.Unlock()
		if i.admin != nil {
			i.admin.Close()
		}
	})
	return err
}
