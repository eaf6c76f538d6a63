package dbctl

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"sync"
	"time"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/hosting"
	"axiomdb/dbctl/internal/hosting/dedicated"
	"axiomdb/dbctl/internal/hosting/shared"
	"axiomdb/dbctl/internal/pgcopy"
	"axiomdb/dbctl/internal/runner"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/servers"
	"axiomdb/internal/diskspace"
	"axiomdb/internal/names"
	"axiomdb/internal/secrets"
)

// Manual is a worker that does only what it is told, for axiomd's own commands, which must work with or without a server.
type Manual struct {
	*Worker
	runner *runner.Runner
	stop   func()
}

// Manual takes the place of Run. The worker then does no chores, follows no queue, and never connects to the clusters that skipped names.
func (w *Worker) Manual(ctx context.Context, skipped ...string) (*Manual, error) {
	queue, err := w.newRunner(ctx)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(ctx)
	var watchers sync.WaitGroup
	for _, c := range w.clusters.All() {
		if slices.Contains(skipped, c.Health().Name) {
			c.Close()
		} else {
			watchers.Go(func() { c.Watch(ctx, shared.CheckInterval) })
		}
	}
	return &Manual{w, queue, func() { cancel(); watchers.Wait() }}, nil
}

// Close ends its connections.
func (m *Manual) Close() {
	m.stop()
	m.clusters.Close()
	if h := m.hosts.local; h != nil { // Opening it has made a report, and the host must not pass for running.
		ctx, cancel := context.WithTimeout(context.Background(), catalog.Timeout)
		defer cancel()
		_ = m.db.ForgetReportsOfHosts(ctx, new(h.FolderID())) // It expires anyway.
	}
	_ = m.StopServers(context.Background()) // They recover if that fails.
	m.runner.Close()
}

// RunJob makes one attempt, if no other worker has the job and it is its turn.
func (m *Manual) RunJob(ctx context.Context, id string) error { return m.runner.RunJob(ctx, id) }

// Databases returns the names of the branches' databases that a server holds, by branch id. It wakes the server.
func (m *Manual) Databases(ctx context.Context, serverID string) (found map[string]string, err error) {
	err = hosting.Use(ctx, m.hosts, serverID, func(ctx context.Context, h hosting.Hosting) error {
		server, err := h.Open(ctx, hosting.Branch{ServerID: serverID}, servers.WakeToRead)
		if err == nil {
			found, err = server.BranchDatabases(ctx)
		}
		return err
	})
	return found, err
}

// HostInFolder returns the ids that a host's folder holds, or empty ones if no host has used it. It changes nothing.
func HostInFolder(ctx context.Context, queries *db.Queries, key *secrets.MasterKey, dir string) (hostID, folderID string, err error) {
	found, err := dedicated.ReadIdentity(ctx, queries, key, dir)
	return found.HostID, found.FolderID, err
}

// IsHost reports whether the worker has the folder of this host.
func (m *Manual) IsHost(id string) bool { return m.hosts.local != nil && m.hosts.local.ID() == id }

// HostedBranches returns, by server id, the ids of the branches in the worker's folder. It wakes none.
func (m *Manual) HostedBranches() map[string]string {
	if m.hosts.local == nil {
		return nil
	}
	return m.hosts.local.Branches()
}

// VersionOf returns the major version of a server in the worker's folder, or 0 if it cannot tell.
func (m *Manual) VersionOf(serverID string) int { return m.hosts.local.VersionOf(serverID) }

// ContentSince returns when a server of HostedBranches got its present content.
func (m *Manual) ContentSince(serverID string) time.Time { return m.hosts.local.ContentSince(serverID) }

// Sleep stops a server in the worker's folder, and does nothing for any other.
func (m *Manual) Sleep(ctx context.Context, serverID string) error {
	if m.hosts.local == nil || !names.ServerID.Has(serverID) {
		return nil
	}
	return m.hosts.local.Sleep(ctx, serverID)
}

// Rename gives a branch's database the name that the catalog has for it.
func (m *Manual) Rename(ctx context.Context, branch db.Branch) error {
	return m.onBranch(ctx, branch, func(ctx context.Context, _ hosting.Host, h hosting.Hosting, b hosting.Branch) error {
		return h.Rename(ctx, b)
	})
}

// RebuildRoles makes the roles of a shared branch's project anew, with the settings that the catalog has for them.
// A dedicated branch gets its own in Rebuild.
func (m *Manual) RebuildRoles(ctx context.Context, branch db.Branch) (warnings []string, err error) {
	err = m.onBranch(ctx, branch, func(ctx context.Context, _ hosting.Host, h hosting.Hosting, b hosting.Branch) error {
		server, err := h.Open(ctx, b, servers.MayWake)
		if err == nil {
			err = server.CreateRoles(ctx, b.Project)
		}
		if err != nil {
			return err
		}
		saved, err := m.db.GetRoleSettings(ctx, branch.ProjectID)
		if catalog.IsNotFound(err) {
			return nil
		}
		var settings []cluster.RoleSetting
		if err == nil {
			err = json.Unmarshal(saved.Settings, &settings)
		}
		if err != nil {
			return fmt.Errorf("read the saved settings of the roles: %w", err)
		}
		warnings, err = server.SetRoleSettings(ctx, settings)
		return err
	})
	return warnings, err
}

// Rebuild makes a branch anew: from a backup, or empty if that is nil. It never replaces a database.
func (m *Manual) Rebuild(ctx context.Context, branch db.Branch, backup *db.Backup) (warnings []string, err error) {
	err = m.onBranch(ctx, branch, func(ctx context.Context, host hosting.Host, h hosting.Hosting, b hosting.Branch) (err error) {
		if err := diskspace.Check(host.Dir()); err != nil {
			return err
		}
		content := hosting.Content{SpoolDir: m.config.SpoolDir, Version: m.versionOfSharedMain(ctx, branch)}
		if backup != nil {
			if content.Archive, err = m.tasks.Archives.Fetch(ctx, *backup, func(pgcopy.Progress) {}); err != nil {
				return err
			}
			defer content.Archive.Close()
			content.Manifest, content.Settings = backup.Manifest, backup.PgSettings
		}
		filled, err := h.Create(ctx, b, content)
		if warnings = filled.Warnings; err != nil {
			return err
		}
		return m.dropIfCondemned(ctx, h, b)
	})
	return catalog.AllStorable(warnings), err
}

// versionOfSharedMain is for a dedicated child, since a restored catalog knows no cluster's version. It is 0 unless the host can run it.
func (m *Manual) versionOfSharedMain(ctx context.Context, child db.Branch) (major int) {
	project, err := m.db.GetProject(ctx, child.ProjectID)
	if err != nil || child.Hosting == db.Shared || project.Hosting == db.Dedicated {
		return 0
	}
	if c := m.clusters.Get(*project.ClusterID); c != nil {
		_ = c.Follower.Use(ctx, func(_ context.Context, admin *cluster.Cluster) error { // One that is down is reported with main.
			if m.hosts.local.Runs(admin.Opened().Primary.Major) {
				major = admin.Opened().Primary.Major
			}
			return nil
		})
	}
	return major
}

func (m *Manual) onBranch(ctx context.Context, branch db.Branch, work func(context.Context, hosting.Host, hosting.Hosting, hosting.Branch) error) error {
	project, err := m.db.GetProject(ctx, branch.ProjectID)
	if err != nil {
		return fmt.Errorf("read project: %w", err)
	}
	host, err := m.hosts.Find(ctx, branch.ServerID)
	if err != nil {
		return err
	}
	b := hosting.BranchOf(hosting.RolesOf(m.config.Key, project), branch)
	return host.Use(ctx, func(ctx context.Context, h hosting.Hosting) error { return work(ctx, host, h, b) })
}
