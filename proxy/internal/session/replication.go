package session

import (
	"axiomdb/proxy/internal/walsender"
	"axiomdb/proxy/internal/wire"
)

// checkCommand looks at the Query at the start of rest, on a replication connection. No other message can carry a command.
func (m *Machine) checkCommand(rest []byte) (Need, error) {
	head, _, arrived := wire.Head(rest, walsender.HeadSize)
	if !arrived {
		return MoreBytes, nil
	}
	err := walsender.Check(head)
	if err != nil && m.canAwaitBatch() && !m.Streaming() {
		return AwaitAnswers, nil // The client gets the answers to its earlier queries first.
	}
	return Nothing, err
}

// Streaming reports whether the backend is sending a replication stream. That has no end
// of its own, and its client takes it up again where it last confirmed.
func (m *Machine) Streaming() bool { return m.exchange.streaming }
