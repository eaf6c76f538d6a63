package proxy

import (
	"context"
	"crypto/rand"
)

// Peers are the gateways that serve the same projects.
type Peers interface {
	// Count returns how many there are, this one included. Each takes an equal share
	// of a cluster's backends. It must not block.
	Count() int

	// Cancel has each of the others call its Gateway.Cancel, and reports whether one knew the key.
	Cancel(ctx context.Context, processID, secret uint32) bool

	// CancelSecret is the same for all of them, and known to no client.
	CancelSecret() []byte
}

// alone is the Peers of a gateway that has none.
type alone struct{}

func (alone) Count() int                                  { return 1 }
func (alone) Cancel(context.Context, uint32, uint32) bool { return false }
func (alone) CancelSecret() []byte                        { return []byte(rand.Text()) }
