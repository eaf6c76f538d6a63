package main

import (
	"context"
	"fmt"
)

type pool struct {
	mode string
	size int
}

const (
	sessionMode     = "session"
	transactionMode = "transaction"
)

func sharedPool() pool { return pool{mode: transactionMode, size: poolSize} }

// fillPools opens and warms every backend of each proxy, so that no run pays for that.
func fillPools(ctx context.Context, paths ...path) error {
	for _, p := range paths {
		if p.pid == 0 {
			continue
		}
		if err := fillPool(ctx, p); err != nil {
			return fmt.Errorf("fill the pool of %s: %w", p.name, err)
		}
	}
	return nil
}

func fillPool(ctx context.Context, p path) error {
	holders, err := connect(ctx, p.pool.size, p.url())
	if err != nil {
		return err
	}
	defer holders.close()
	if err := holders.each(ctx, "BEGIN; SELECT count(*) FROM pgbench_accounts WHERE aid < 1000"); err != nil {
		return err
	}
	return holders.each(ctx, "COMMIT")
}

// verifyBackends has the server confirm that no proxy went beyond the pool size that it reports.
func (st *stage) verifyBackends(ctx context.Context, paths ...path) error {
	for _, p := range paths {
		if p.pid == 0 {
			continue
		}
		held, err := st.server.countBackends(ctx, p.role)
		if err != nil {
			return err
		}
		if held > p.pool.size {
			return fmt.Errorf("%s holds %d backends in a pool of %d", p.name, held, p.pool.size)
		}
	}
	return nil
}
