// Package pgcopy copies a branch's database. A copy has two halves:
//
//	capture  lock the source's tables, export a snapshot, and from that snapshot
//	         write the dump, the rows and an inventory (capture.go)
//	restore  plan, prepare, restore definitions, load rows, restore the rest,
//	         verify (restore.go); then refresh views (views.go)
//
// The source is released between the two, so its clients never wait for a restore.
// The result is published by cluster.Build, whole or not at all.
//
// A spare is a restore done ahead, from the capture of the last copy (spare.go). It
// stands in for the restore only if the new capture equals that one (fingerprint.go).
package pgcopy

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"axiomdb/dbctl/internal/cluster"
)

var (
	// ErrSourceBusy means that the source's own sessions left no room for a copy.
	ErrSourceBusy = errors.New("the source is busy with schema changes")

	// ErrMismatch means that the finished copy differed from its source.
	ErrMismatch = errors.New("the copy differs from its source")
)

// Request describes one copy.
type Request struct {
	Project        cluster.Project
	Source, Target cluster.Database
	CopyTables     []string // as schema.table; their rows are copied too

	// Keep, if set, is given the capture of a source that is worth a spare, and must close it.
	Keep func(*Blueprint)
}

// Result describes a finished copy.
type Result struct {
	Warnings []string // what was left out or changed, written for the user
}

// Schema creates the target with the source's schema and the rows of its history
// tables and of req.CopyTables. If the target exists already it is left as it is.
func Schema(ctx context.Context, c *cluster.Cluster, req Request) (Result, error) {
	return copier{cluster: c, Request: req, lockWait: 30 * time.Second, attempts: 4}.copySchema(ctx)
}

type copier struct {
	Request
	cluster  *cluster.Cluster
	lockWait time.Duration // how long a session of the source may keep a copy waiting
	attempts int           // how often a capture may be started
}

func (c copier) copySchema(ctx context.Context) (Result, error) {
	var notes warnings
	built := false
	err := c.cluster.Build(ctx, c.Project, c.Target, func(build *cluster.Build) (err error) {
		built = true
		notes, err = c.fill(ctx, build)
		return err
	})
	if err == nil && !built {
		notes, err = c.recallWarnings(ctx)
	}
	if err != nil {
		return Result{}, fmt.Errorf("copy schema of %s: %w", c.Source.Name, err)
	}
	return Result{Warnings: notes.list()}, nil
}

func (c copier) fill(ctx context.Context, build *cluster.Build) (warnings, error) {
	spare, hasSpare, err := c.cluster.FindSpare(ctx, c.Source)
	if err != nil {
		return nil, err
	}
	img, err := c.captureSource(ctx, build, !hasSpare)
	if err != nil {
		return nil, err
	}
	kept := false
	defer func() {
		if !kept {
			img.close()
		}
	}()
	blueprint, err := c.blueprint(img)
	if err != nil {
		return nil, err
	}
	taken := false
	if hasSpare {
		if taken, err = takeOrCreate(ctx, build, spare, blueprint, img.locale); err != nil {
			return nil, err
		}
	}
	var restoreNotes warnings
	if !taken {
		if restoreNotes, err = restore(ctx, c.cluster, c.Project, img, build); err != nil {
			return nil, err
		}
	}
	viewNotes, err := refreshViews(ctx, build.Owner(), img.views)
	if err != nil {
		return nil, err
	}
	if kept = c.Keep != nil && blueprint != nil && len(restoreNotes) == 0; kept {
		c.Keep(blueprint)
	}
	return slices.Concat(img.warnings, restoreNotes, viewNotes), nil
}

// captureSource can create the build's database meanwhile, for a copy that is sure to need one.
func (c copier) captureSource(ctx context.Context, build *cluster.Build, create bool) (*image, error) {
	source, locale, err := c.cluster.Find(ctx, c.Source)
	if err != nil {
		return nil, err
	}
	var img *image
	group, ctx := errgroup.WithContext(ctx)
	if create {
		group.Go(func() error { return build.Create(ctx, locale) })
	}
	group.Go(func() (err error) {
		img, err = c.capture(ctx, source)
		return err
	})
	if err := group.Wait(); err != nil {
		if img != nil {
			img.close()
		}
		return nil, err
	}
	img.locale = locale
	return img, nil
}

// recallWarnings serves a caller that crashed after the copy was published. The
// source as it is now is the best record of what was left out.
func (c copier) recallWarnings(ctx context.Context) (warnings, error) {
	source, _, err := c.cluster.Find(ctx, c.Source)
	if errors.Is(err, cluster.ErrNoDatabase) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	conn, err := c.cluster.Admin(source).Connect(ctx)
	if err != nil {
		return nil, err
	}
	defer cluster.Disconnect(ctx, conn)
	inv, err := takeInventory(ctx, conn, c.Request)
	if err != nil {
		return nil, err
	}
	return inv.warnings, nil
}
