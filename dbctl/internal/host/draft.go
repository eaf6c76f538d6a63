package host

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/internal/catalog/servers"
	"axiomdb/internal/diskspace"
	"axiomdb/internal/pg/pgclone"
	"axiomdb/internal/pg/postmaster"
)

// Draft is content in the making. Fill it, Start it, and Publish it.
type Draft struct {
	// Content is recorded by Publish.
	Content Content
	// Progress, if set, is told of the bytes that are copied without reflinks.
	Progress func(done, total int64)
	// Reflinked is set once the draft has been filled, if it shares its blocks.
	Reflinked bool
	// Level is how much of the disk filling it must leave free. It starts as that of copies.
	Level diskspace.Level
	// KeepsOld is set if the content that it replaces will be read, and so must be stopped in order.
	KeepsOld bool

	s           *server
	policy      Policy
	instance    *Instance
	syncing     *errgroup.Group // puts a clone at rest on disk while it starts
	quarantined bool            // it runs with libraries that could start workers
	published   bool
}

// WithDraft removes the draft after work, unless that has published it.
func (l Locked) WithDraft(policy Policy, work func(*Draft) error) error {
	d := &Draft{s: l.s, syncing: new(errgroup.Group), Level: diskspace.Copies, policy: policy, Content: Content{Folder: strings.ToLower(rand.Text()[:8])}}
	if err := os.MkdirAll(d.dir(), 0o700); err != nil {
		return err
	}
	err := markDisposable(d.dir())
	if err == nil {
		err = work(d)
	}
	if d.published {
		return err
	}
	return errors.Join(err, d.Clear(), os.RemoveAll(d.dir()))
}

func (d *Draft) dir() string { return d.s.path(d.Content.Folder) }

// DataDir exists once the draft has been filled.
func (d *Draft) DataDir() string { return postmaster.DataDirIn(d.dir()) }

// Instance is nil unless the draft runs.
func (d *Draft) Instance() *Instance { return d.instance }

// Stop skips the checkpoint if ctx ends first.
func (d *Draft) Stop(ctx context.Context) (err error) {
	if d.instance != nil {
		err, d.instance = d.instance.stop(ctx), nil
	}
	return err
}

// Clear stops and empties the draft, so that it can be filled in another way.
func (d *Draft) Clear() error {
	err := d.Stop(atOnce())
	_ = d.syncing.Wait() // It is of files that go.
	d.syncing = new(errgroup.Group)
	return errors.Join(err, os.RemoveAll(d.DataDir()))
}

// request refuses a copy as soon as it is clear that the disk has no room for the rest.
func (d *Draft) request(dataDir string) pgclone.Request {
	return pgclone.Request{From: dataDir, To: d.DataDir(), Progress: func(done, total int64) error {
		if d.Progress != nil {
			d.Progress(done, total)
		}
		if space, _ := diskspace.Of(dataDir); space.Size > 0 && space.Room(d.Level) < total-done {
			return fmt.Errorf("%w: the copy takes %d MiB, and would leave the host less than the %d MiB that are kept in reserve",
				diskspace.ErrFull, total/mebibyte, space.Reserve(d.Level)/mebibyte)
		}
		return nil
	}}
}

// FillEmpty makes the draft a server without any database of a project. Version 0 is the one for new projects.
func (d *Draft) FillEmpty(ctx context.Context, major int) error {
	tools, err := d.s.host.Tools(major)
	if err != nil {
		return fmt.Errorf("the host cannot run the branch's version: %w", err)
	}
	template, err := d.s.host.template(ctx, tools)
	if err != nil {
		return err
	}
	return d.cloneStopped(ctx, template)
}

func (d *Draft) cloneStopped(ctx context.Context, dir string) error {
	major, err := postmaster.MajorIn(dir)
	if err != nil {
		return err
	}
	tools, err := d.s.host.Tools(major)
	if err != nil {
		return err
	}
	var sync func(context.Context) error
	if d.Reflinked, sync, err = pgclone.Stopped(ctx, tools, d.request(postmaster.DataDirIn(dir))); err == nil {
		d.syncing.Go(func() error { return sync(d.s.host.life) })
	}
	return err
}

// FillWithClone makes the draft a clone of another server. If that runs, the clone's unlogged tables are empty.
func (d *Draft) FillWithClone(ctx context.Context, sourceID string) (wasRunning bool, err error) {
	source := d.s.host.find(sourceID)
	if source == nil {
		return false, servers.ErrNotHere
	}
	if cloned, err := d.cloneAtRest(ctx, source); cloned || err != nil {
		return false, err
	}
	instance, release, err := source.hold(ctx, servers.WakeToRead)
	if err != nil {
		return true, err
	}
	defer release()
	admin, err := instance.Admin(ctx)
	if err != nil {
		return true, err
	}
	conn, err := admin.Admin("postgres").Connect(ctx)
	if err != nil {
		return true, err
	}
	defer cluster.Disconnect(ctx, conn)
	backup, err := pgclone.Running(ctx, conn, d.request(instance.DataDir()))
	d.Reflinked = backup.Reflinked
	return true, err
}

// FillWithBackup makes the draft a clone of a pgclone.Backup.
func (d *Draft) FillWithBackup(ctx context.Context, dataDir string) (err error) {
	d.Reflinked, err = pgclone.Again(ctx, d.request(dataDir))
	return err
}

// FillWithRetired makes the draft a clone of what a server had before. Nobody may Visit that meanwhile.
func (d *Draft) FillWithRetired(ctx context.Context, serverID, folder string) error {
	err := d.cloneStopped(ctx, d.s.host.path(serversName, serverID, folder))
	if d.s.host.DataDirOf(serverID, folder) == "" { // The record forgets a folder before any of its files go.
		return servers.ErrNotHere
	}
	return err
}

// cloneAtRest reports false for a source that runs or has crashed. It also gives way to anyone who wants to wake it.
func (d *Draft) cloneAtRest(ctx context.Context, source *server) (cloned bool, err error) {
	if d.s.host.Status(source.id).State != Sleeping {
		return false, nil
	}
	undisturbed, giveWay := context.WithCancel(ctx)
	defer giveWay()
	err = source.exclusively(ctx, giveWay, func() error {
		status := d.s.host.Status(source.id)
		if status.State != Sleeping || status.Current == nil {
			return nil
		}
		err := d.cloneStopped(undisturbed, source.path(status.Current.Folder))
		cloned = err == nil
		return err
	})
	if !cloned && ctx.Err() == nil && (undisturbed.Err() != nil || errors.Is(err, pgclone.ErrNotShutDown)) {
		return false, d.Clear()
	}
	return cloned, err
}

// Start runs the draft where only the caller can reach it, and without any background worker of an extension.
func (d *Draft) Start(ctx context.Context, options ...postmaster.Option) (_ *cluster.Cluster, err error) {
	d.s.host.overdraw(ctx, d.s.host.sizeOf(d.policy))
	if d.instance, err = d.s.launch(ctx, d.Content, d.policy, true, options...); err != nil {
		return nil, err
	}
	d.quarantined = len(d.s.host.libraries(d.instance.Tools().Major, d.Content.Preloads)) > 0
	return d.instance.Admin(ctx)
}

// Publish makes the started draft the server's content. What that had, if anything, is retired under jobID, and its sessions end.
func (d *Draft) Publish(ctx context.Context, projectID, branchID, jobID string) error {
	s, h := d.s, d.s.host
	if err := d.syncing.Wait(); err != nil {
		return err
	}
	if d.quarantined || len(d.Content.Preloads.Extensions) > 0 { // Only a new start lets their workers run.
		if err := errors.Join(d.Stop(ctx), ctx.Err()); err != nil {
			return err
		}
	}
	record := Record{ProjectID: projectID, BranchID: branchID, Current: new(d.Content), Retired: maps.Clone(s.record.Retired)}
	if old := s.record.Current; old != nil {
		if record.Retired == nil {
			record.Retired = map[string]Content{}
		}
		record.Retired[jobID] = *old
	}
	return s.exclusively(ctx, nil, func() error {
		if err := errors.Join(ctx.Err(), h.life.Err()); err != nil {
			return err
		}
		limit := discardingStop
		if d.KeepsOld {
			limit = keepingStop
		}
		if err := s.stopWithin(limit); err != nil {
			return err
		}
		record.Current.Since = time.Now().Add(time.Millisecond).Truncate(time.Millisecond)
		if err := s.save(record); err != nil {
			return err
		}
		time.Sleep(time.Until(record.Current.Since)) // At most 1 ms, so that no commit of the new content comes before Since.
		d.published = true
		_ = os.Remove(filepath.Join(d.dir(), disposableName)) // The record outranks it.
		h.mu.Lock()
		defer h.mu.Unlock()
		s.policy, s.usedAt, s.failure = &d.policy, time.Now(), nil
		if d.instance != nil {
			s.run(d.instance)
		}
		return nil
	})
}

// Visit starts what a job has retired, as a draft is started, until ctx ends.
func (l Locked) Visit(ctx context.Context, jobID string) (*cluster.Cluster, error) {
	s, h := l.s, l.s.host
	content, found := s.record.Retired[jobID]
	if !found {
		return nil, servers.ErrNotHere
	}
	if err := s.endVisit(); err != nil {
		return nil, err
	}
	h.overdraw(ctx, h.child)
	instance, err := s.launch(ctx, content, Policy{}, true)
	if err != nil {
		return nil, err
	}
	s.visit = instance
	h.tasks.Go(func() {
		select {
		case <-ctx.Done():
		case <-instance.life.Done():
		}
		_ = h.Lock(context.WithoutCancel(ctx), s.id, func(Locked) error { // A stop that fails has killed it.
			if s.visit != instance {
				return nil
			}
			return s.endVisit()
		})
	})
	return instance.Admin(ctx)
}

func (s *server) endVisit() (err error) {
	if s.visit != nil {
		err, s.visit = s.visit.stop(s.host.patience), nil
	}
	return err
}
