package pgcopy

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sync/errgroup"

	"axiomdb/dbctl/internal/cluster"
)

const (
	// Together these stay under a second, which is also PostgreSQL's default
	// deadlock_timeout: a tenant's migration is not picked as the victim.
	giveWayAfter = 750 * time.Millisecond
	watchPeriod  = 100 * time.Millisecond

	retryPause = 500 * time.Millisecond // grows with each attempt
)

var (
	errGaveWay = errors.New("the copy was holding up a session of the source")

	// Only tables can be locked ahead, so pg_dump also fails when a view, type or
	// function is dropped under it. Its exit status does not tell that from a lasting fault.
	errDump = errors.New("dump")
)

// capture takes an image of the source, and starts over when a schema change got in between.
func (c copier) capture(ctx context.Context, source string) (*image, error) {
	for attempt := 1; ; attempt++ {
		img, err := c.captureOnce(ctx, source)
		gaveWay, last := errors.Is(err, errGaveWay), attempt == c.attempts
		if gaveWay && last {
			return nil, fmt.Errorf("%w: the copy gave way to them in %d attempts; try again when they are done", ErrSourceBusy, attempt)
		}
		if last || !gaveWay && !errors.Is(err, errDump) {
			return img, err
		}
		if err := cluster.Sleep(ctx, time.Duration(attempt)*retryPause); err != nil {
			return nil, err
		}
	}
}

func (c copier) captureOnce(ctx context.Context, source string) (*image, error) {
	img, err := newImage()
	if err != nil {
		return nil, err
	}
	login := c.cluster.Admin(source).Tagged()
	done := make(chan struct{})
	group, groupCtx := errgroup.WithContext(ctx)
	group.Go(func() error { return c.watch(groupCtx, login, done) })
	group.Go(func() error {
		defer close(done)
		return c.read(groupCtx, login, source, img)
	})
	if err := group.Wait(); err != nil {
		img.close()
		return nil, errors.Join(err, login.EndSessions(ctx))
	}
	return img, nil
}

// watch fails, and so stops the capture, when it is in someone's way or has waited
// too long. pg_dump turns its own timeouts off.
func (c copier) watch(ctx context.Context, login cluster.Login, done <-chan struct{}) error {
	ticker := time.NewTicker(watchPeriod)
	defer ticker.Stop()
	for {
		select {
		case <-done:
			return nil
		case <-ticker.C:
		}
		caused, suffered, err := login.LockWaits(ctx)
		switch {
		case err != nil:
			return err
		case caused >= giveWayAfter:
			return errGaveWay
		case suffered >= c.lockWait:
			return c.lockWaitError()
		}
	}
}

func (c copier) lockWaitError() error {
	return fmt.Errorf("%w: they kept the copy waiting for %s; look for an open transaction that changed the schema, and try again when it has ended",
		ErrSourceBusy, c.lockWait)
}

// read fills img from one snapshot of the source.
func (c copier) read(ctx context.Context, login cluster.Login, source string, img *image) error {
	conn, err := login.Connect(ctx)
	if err != nil {
		return err
	}
	defer cluster.Disconnect(ctx, conn)
	snapshot, err := c.lockAndSnapshot(ctx, conn)
	if err != nil {
		return err
	}

	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return dumpSchema(ctx, login, snapshot, img.archive) })
	group.Go(func() (err error) {
		if img.inventory, err = takeInventory(ctx, conn, c.Request); err != nil {
			return err
		}
		if err := saveRows(ctx, conn, img); err != nil {
			return err
		}
		return readPositions(ctx, conn, c.cluster.Owner(c.Project, source), img.sequences)
	})
	return group.Wait()
}

func dumpSchema(ctx context.Context, login cluster.Login, snapshot string, archive *os.File) error {
	err := login.Run(ctx, cluster.Program{Name: "pg_dump", Stdout: archive, Args: []string{
		"--format=custom", "--compress=0", "--snapshot=" + snapshot,
		"--schema-only", "--no-publications", "--no-subscriptions",
	}})
	if err != nil {
		return fmt.Errorf("%w: %w", errDump, err)
	}
	return nil
}
