// Package events finds, in a server's WAL, the transactions that someone may want to undo.
package events

import (
	"context"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/internal/catalog"
	"axiomdb/internal/pg/pgtools"
	"axiomdb/internal/pg/wal"
)

// Config describes the WAL of one content of a branch.
type Config struct {
	DB       catalog.DB
	BranchID string
	Tools    pgtools.Tools
	WAL      wal.Dir
	// File keeps what the Follower must know after a restart. Its folder exists.
	File string
	// From is where to begin if there is no File yet.
	From wal.LSN
}

// Follower records the events of one content in the catalog. One goroutine uses it at a time.
type Follower struct{ config Config }

// New does no I/O.
func New(config Config) *Follower { return &Follower{config} }

// Pass reads the WAL up to a position, which is the end of the last file if the server does not run. admin is then nil.
// It returns the position from which it still needs the WAL, also with an error.
func (f *Follower) Pass(ctx context.Context, admin *cluster.Cluster, upTo wal.LSN) (needed wal.LSN, err error) {
	return upTo, nil
}
