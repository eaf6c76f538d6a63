package catalog

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/internal/pulse"
)

const (
	relistenDelay = 250 * time.Millisecond
	// A listener that has heard nothing for this long tries its connection, and waits as long for the answer.
	listenTimeout = 10 * time.Second
)

// Listen calls notified with each payload sent on channel, until ctx ends. It uses
// a connection outside the pool and replaces it when it is lost. What was sent
// meanwhile is gone, so it calls listening each time it has begun to listen.
func Listen(ctx context.Context, pool *pgxpool.Pool, channel string, listening func(), notified func(payload string)) {
	listen(ctx, pool, channel, listenTimeout, listening, notified)
}

func listen(ctx context.Context, pool *pgxpool.Pool, channel string, timeout time.Duration, listening func(), notified func(string)) {
	for {
		listenOnce(ctx, pool, channel, timeout, listening, notified)
		if pulse.Sleep(ctx, relistenDelay) != nil {
			return
		}
	}
}

func listenOnce(ctx context.Context, pool *pgxpool.Pool, channel string, timeout time.Duration, listening func(), notified func(string)) {
	conn, err := pgx.ConnectConfig(ctx, pool.Config().ConnConfig)
	if err != nil {
		return
	}
	defer func() { _ = conn.Close(ctx) }()
	// Repeating it changes nothing, and shows a server that has vanished minutes before TCP would.
	subscribe := func() bool {
		ctx, cancel := context.WithTimeout(ctx, timeout)
		defer cancel()
		_, err := conn.Exec(ctx, "LISTEN "+pgx.Identifier{channel}.Sanitize())
		return err == nil
	}
	if !subscribe() {
		return
	}
	listening()
	for {
		waiting, cancel := context.WithTimeout(ctx, pulse.Until(timeout))
		notification, err := conn.WaitForNotification(waiting)
		cancel()
		if err == nil {
			notified(notification.Payload)
		} else if !pgconn.Timeout(err) || !subscribe() {
			return
		}
	}
}
