package dedicated

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/host"
	"axiomdb/dbctl/internal/hosting"
	"axiomdb/internal/catalog/servers"
)

// InstallExtension first restarts the server for an extension that needs preloading, and again if that is then refused.
func (h branches) InstallExtension(ctx context.Context, b hosting.Branch, name, schema string) error {
	install := func() error {
		admin, err := h.Open(ctx, b, servers.MayWake)
		if err == nil {
			_, err = admin.InstallExtension(ctx, b.Project, b.Database, name, schema)
		}
		return err
	}
	admin, err := h.Open(ctx, b, servers.MayWake)
	if err != nil {
		return err
	}
	if _, needs := cluster.PreloadOf(name); !needs {
		return install()
	}
	if major := admin.Opened().Primary.Major; !slices.Contains(h.servers.Extensions()[major], name) {
		return fmt.Errorf("extension %q was %w: its files for PostgreSQL %d are not on the host, where the operator must install them", name, cluster.ErrRefused, major)
	}
	at, err := admin.Locate(ctx, b.Database)
	if err != nil {
		return err
	}
	installed, err := admin.PreloadedIn(ctx, b.Database)
	if err != nil {
		return err
	}
	if err := h.setPreloads(ctx, b, host.PreloadsFor(at.Name, append(installed, name))); err != nil {
		return err
	}
	// The library itself may keep the server from starting.
	if err = install(); errors.Is(err, cluster.ErrRefused) || errors.Is(err, servers.ErrFailed) {
		return errors.Join(err, h.setPreloads(ctx, b, host.PreloadsFor(at.Name, installed)))
	}
	return err
}

func (h branches) setPreloads(ctx context.Context, b hosting.Branch, p host.Preloads) error {
	defer h.policyChanged.Raise() // It may have to run from now on.
	return explain(h.servers.Lock(ctx, b.ServerID, func(server host.Locked) error { return server.SetPreloads(ctx, p) }))
}

func (h branches) preloadsOf(b hosting.Branch) host.Preloads {
	if current := h.servers.Status(b.ServerID).Current; current != nil {
		return current.Preloads
	}
	return host.Preloads{}
}

// followRename restarts a server with pg_cron, whose worker then waits for the new name and lets go of the old one.
func (h branches) followRename(ctx context.Context, b hosting.Branch) error {
	before := h.preloadsOf(b)
	if len(before.Extensions) == 0 {
		return nil
	}
	if err := h.setPreloads(ctx, b, host.PreloadsFor(b.Name, before.Extensions)); err != nil {
		return err
	}
	admin, err := h.Open(ctx, b, servers.MayWake)
	if err != nil {
		return err
	}
	return admin.RenameJobs(ctx, b.Database, before.Database)
}
