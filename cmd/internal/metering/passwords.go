package metering

import (
	"context"
	"log/slog"
	"strings"
	"time"
	"unicode"

	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/internal/catalog/db"
	"axiomdb/internal/pulse"
	"axiomdb/netpolicy"
	"axiomdb/proxy"
)

// PasswordReporter writes down when, from where and by which application each password was last used.
type PasswordReporter struct {
	queries *db.Queries
	take    func(connected bool) []proxy.PasswordUse
	logger  *slog.Logger

	unreported map[passwordOnPort]proxy.PasswordUse
}

type passwordOnPort struct {
	id   int64
	port netpolicy.Port
}

// NewPasswordReporter returns a reporter of what take returns, which is as proxy.Gateway.TakePasswordUses.
func NewPasswordReporter(catalog *pgxpool.Pool, take func(connected bool) []proxy.PasswordUse, logger *slog.Logger) *PasswordReporter {
	return &PasswordReporter{queries: db.New(catalog), take: take, logger: logger, unreported: map[passwordOnPort]proxy.PasswordUse{}}
}

// Run reports until ctx ends, and once more then. Clients that stay connected count at every trafficInterval.
func (r *PasswordReporter) Run(ctx context.Context) error {
	for failing, counted := false, time.Now(); ctx.Err() == nil; {
		_ = pulse.Sleep(ctx, checkInterval)
		connected := time.Since(counted) >= trafficInterval
		if connected {
			counted = time.Now()
		}
		err := r.report(context.WithoutCancel(ctx), connected)
		if err != nil && !failing {
			r.logger.Warn("the gateway keeps the uses of passwords until the catalog takes them", "error", err)
		}
		failing = err != nil
	}
	return nil
}

func (r *PasswordReporter) report(ctx context.Context, connected bool) error {
	for _, use := range r.take(connected) {
		r.unreported[passwordOnPort{use.PasswordID, use.Port}] = use
	}
	if len(r.unreported) == 0 {
		return nil
	}
	var news db.ReportPasswordUsesParams
	for _, use := range r.unreported {
		news.CredentialSeqs = append(news.CredentialSeqs, use.PasswordID)
		news.Ports = append(news.Ports, use.Port.String())
		news.Times = append(news.Times, use.At)
		news.Addresses = append(news.Addresses, use.Address)
		news.Applications = append(news.Applications, printable(use.ApplicationName))
	}
	ctx, cancel := context.WithTimeout(ctx, reportTimeout)
	defer cancel()
	if err := r.queries.ReportPasswordUses(ctx, news); err != nil {
		return err
	}
	clear(r.unreported)
	return nil
}

// printable repairs a client's bytes, which need not be UTF-8, and which people read on terminals.
func printable(name string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return unicode.ReplacementChar
		}
		return r
	}, name)
}
