package main

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"golang.org/x/sync/errgroup"

	"axiomdb/internal/pulse"
)

const concurrentLogins = 8

// clients do what pgbench cannot: COPY, several databases at once, and staying logged in between runs.
type clients []*pgconn.PgConn

// request is one transaction. It takes no context, whose watching would cost more than a small query.
type request func(conn *pgconn.PgConn) error

// connect spreads count clients evenly over the URLs.
func connect(ctx context.Context, count int, urls ...string) (clients, error) {
	configs := make([]*pgconn.Config, len(urls))
	for i, url := range urls {
		var err error
		if configs[i], err = clientConfig(url); err != nil {
			return nil, err
		}
	}
	c := make(clients, count)
	logins, ctx := errgroup.WithContext(ctx)
	logins.SetLimit(concurrentLogins)
	for i := range c {
		logins.Go(func() (err error) {
			c[i], err = pgconn.ConnectConfig(ctx, configs[i%len(configs)])
			return err
		})
	}
	if err := logins.Wait(); err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

func (c clients) close() {
	ctx, cancel := context.WithTimeout(context.Background(), startTimeout)
	defer cancel()
	for _, conn := range c {
		if conn != nil {
			conn.Close(ctx)
		}
	}
}

// repeating is the load of each client sending its next request as soon as it has the last answer.
func (c clients) repeating(do request, length time.Duration) load {
	return func(ctx context.Context, steady func(context.Context) error) ([]transaction, error) {
		ctx, cancel := context.WithTimeout(ctx, length+longestRun)
		defer cancel()
		defer context.AfterFunc(ctx, c.interrupt)()

		var going atomic.Int64
		var stop atomic.Bool
		done := make([][]transaction, len(c))
		group, running := errgroup.WithContext(ctx)
		for i, conn := range c {
			group.Go(func() error {
				for !stop.Load() {
					began := time.Now()
					if err := do(conn); err != nil {
						return err
					}
					end := time.Now()
					if done[i] = append(done[i], transaction{end: end, latency: end.Sub(began)}); len(done[i]) == 1 {
						going.Add(1)
					}
				}
				return nil
			})
		}
		group.Go(func() error {
			defer stop.Store(true)
			for going.Load() < int64(len(c)) {
				if err := pulse.Sleep(running, pollInterval); err != nil {
					return err
				}
			}
			return steady(running)
		})
		err := group.Wait()
		return slices.Concat(done...), err
	}
}

func (c clients) interrupt() {
	for _, conn := range c {
		_ = conn.Conn().SetDeadline(time.Now())
	}
}

// freshClients is the load of clients that log in for each run, as pgbench's do.
func freshClients(count int, do request, length time.Duration, urls ...string) load {
	return func(ctx context.Context, steady func(context.Context) error) ([]transaction, error) {
		c, err := connect(ctx, count, urls...)
		if err != nil {
			return nil, err
		}
		defer c.close()
		return c.repeating(do, length)(ctx, steady)
	}
}

// each runs the SQL on one client after the other.
func (c clients) each(ctx context.Context, sql string) error {
	ctx, cancel := context.WithTimeout(ctx, longestRun)
	defer cancel()
	for i, conn := range c {
		if err := conn.Exec(ctx, sql).Close(); err != nil {
			return fmt.Errorf("client %d of %d: %w", i+1, len(c), err)
		}
	}
	return nil
}
