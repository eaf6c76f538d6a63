// Package certs keeps the TLS certificate of the gateway and the API current.
package certs

import (
	"context"
	"crypto/tls"
	"log/slog"
	"sync/atomic"
	"time"

	"axiomdb/internal/pulse"
)

// Store holds the certificate to serve. Its getters are safe for concurrent use.
type Store struct {
	source   source
	interval time.Duration
	logger   *slog.Logger

	current     atomic.Pointer[bundle]
	lastFailure string
}

type bundle struct {
	certificate *tls.Certificate
	caPEM       []byte
}

type source interface {
	// load returns what should be served at the time now.
	load(now time.Time) (*bundle, error)
}

func open(from source, interval time.Duration, logger *slog.Logger, now time.Time) (*Store, error) {
	first, err := from.load(now)
	if err != nil {
		return nil, err
	}
	s := &Store{source: from, interval: interval, logger: logger}
	s.current.Store(first)
	return s, nil
}

// Certificate returns the certificate for the next handshake, with its Leaf set.
func (s *Store) Certificate() *tls.Certificate { return s.current.Load().certificate }

// CA returns the generated authority's certificate as PEM, or nil if the certificate is the operator's.
func (s *Store) CA() []byte { return s.current.Load().caPEM }

// Run reloads or renews the certificate until ctx ends.
func (s *Store) Run(ctx context.Context) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-pulse.After(s.interval):
			s.refresh(time.Now())
		}
	}
}

func (s *Store) refresh(now time.Time) {
	next, err := s.source.load(now)
	if err != nil {
		if err.Error() != s.lastFailure {
			s.logger.Error("keeping the previous TLS certificate", "error", err)
		}
		s.lastFailure = err.Error()
		return
	}
	s.lastFailure = ""
	if previous := s.current.Swap(next); !previous.certificate.Leaf.Equal(next.certificate.Leaf) {
		s.logger.Info("serving a new TLS certificate", "expires", next.certificate.Leaf.NotAfter)
	}
}
