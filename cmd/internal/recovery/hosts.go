package recovery

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"axiomdb/cmd/internal/datadir"
	"axiomdb/dbctl"
	"axiomdb/internal/catalog/db"
)

// hostFolder is the one that this command was given, and what the catalog says of hosts.
type hostFolder struct {
	// Both are empty if no host has used the folder.
	hostID, folderID string
	hosts            []db.ListHostStatesRow
}

func (s *installation) hostDir() string { return cmp.Or(s.HostDir, datadir.HostPathIn(s.DataDir)) }

func (s *installation) hostConfig(replaces string) *dbctl.HostConfig {
	return &dbctl.HostConfig{Dir: s.hostDir(), Offered: s.HostDir != "", Memory: s.HostMemory, Options: s.PGOptions, Replaces: replaces}
}

func (s *installation) readHostFolder(ctx context.Context) (f hostFolder, err error) {
	if f.hostID, f.folderID, err = dbctl.HostInFolder(ctx, s.queries, s.key, s.hostDir()); err == nil {
		f.hosts, err = s.queries.ListHostStates(ctx, 0, nil)
	}
	if s.CatalogURL == "" && s.embedded != nil { // Only this process can reach the catalog.
		for i := range f.hosts {
			f.hosts[i].Watched = false
		}
	}
	return f, err
}

// find returns nil if there is no such host.
func (f hostFolder) find(wanted func(db.Host) bool) *db.ListHostStatesRow {
	if i := slices.IndexFunc(f.hosts, func(h db.ListHostStatesRow) bool { return wanted(h.Host) }); i >= 0 {
		return &f.hosts[i]
	}
	return nil
}

// isCurrent reports whether the catalog names this folder as its host's.
func (f hostFolder) isCurrent() bool {
	return f.find(func(h db.Host) bool { return h.ID == f.hostID && h.FolderID == f.folderID }) != nil
}

// chooseHost returns the host that a restore works on, or nil for none. It changes nothing.
func (s *installation) chooseHost(ctx context.Context, options Options) (*dbctl.HostConfig, error) {
	f, err := s.readHostFolder(ctx)
	if err != nil {
		return nil, err
	}
	if options.ReplaceHost != "" {
		return s.chooseReplacement(f, options)
	}
	if f.isCurrent() {
		return s.hostConfig(""), nil
	}
	if own := f.find(func(h db.Host) bool { return h.ID == f.hostID }); own != nil {
		return nil, fmt.Errorf("%s is not the folder that the catalog has for the host %s, so its data may be out of date: give the right --host-dir, or --replace-host %[2]s to use this one as it is",
			s.hostDir(), own.Host.Name)
	}
	embedded, err := s.embeddedHostOfDataDir(ctx, f, options)
	switch {
	case err != nil:
		return nil, err
	case embedded != nil && f.hostID != "":
		return nil, s.errOtherHost(embedded.Name)
	case embedded != nil:
		return s.hostConfig(embedded.ID), s.checkEmbeddedLost(ctx, *embedded, options)
	case f.hostID != "": // It is younger than the catalog, and its branches are reported.
		return s.hostConfig(""), nil
	case s.HostDir != "" && len(f.hosts) > 0:
		return nil, fmt.Errorf("no host has used %s: say with --replace-host which lost one is to be rebuilt there (%s), or leave --host-dir out", s.HostDir, f.names())
	}
	return nil, nil
}

// embeddedHostOfDataDir returns the embedded host, if a server on this data folder could not do without it.
func (s *installation) embeddedHostOfDataDir(ctx context.Context, f hostFolder, options Options) (*db.Host, error) {
	embedded := f.find(func(h db.Host) bool { return h.Embedded })
	if embedded == nil || embedded.Watched {
		return nil, nil
	}
	besideCluster, err := s.defaultIsEmbedded(ctx)
	if err != nil || !besideCluster && (embedded.Host.Offered || options.KeepCatalog) {
		return nil, err
	}
	return &embedded.Host, nil
}

// checkEmbeddedLost keeps a forgotten flag from looking like a lost folder.
func (s *installation) checkEmbeddedLost(ctx context.Context, embedded db.Host, options Options) error {
	mayBeElsewhere := options.KeepCatalog || embedded.Offered && s.HostDir == "" && options.Purpose != Rehearse
	if branches, err := s.queries.CountBranchesOnHost(ctx, embedded.ID); err != nil || branches == 0 || !mayBeElsewhere {
		return err
	}
	return fmt.Errorf("%s does not hold the branches of the host %s: give the server's --host-dir or, if that folder is lost, add --replace-host %[2]s", s.hostDir(), embedded.Name)
}

func (s *installation) chooseReplacement(f hostFolder, options Options) (*dbctl.HostConfig, error) {
	lost := f.find(func(h db.Host) bool { return h.Name == options.ReplaceHost || h.ID == options.ReplaceHost })
	switch {
	case lost == nil:
		return nil, fmt.Errorf("--replace-host: the catalog has no host %.80q, only: %s", options.ReplaceHost, f.names())
	case f.hostID != "" && f.hostID != lost.Host.ID:
		return nil, s.errOtherHost(lost.Host.Name)
	case f.isCurrent(): // An earlier run has got this far.
		return s.hostConfig(""), nil
	case lost.Watched && !options.EvenIfRunning:
		return nil, fmt.Errorf("the host %s is not lost: it has reported within 30 seconds, and its branches may be newer than what the store has. Check the name, stop it and wait, or add --even-if-running",
			lost.Host.Name)
	}
	return s.hostConfig(lost.Host.ID), nil
}

func (s *installation) errOtherHost(name string) error {
	return fmt.Errorf("%s is another host's folder, and %s needs its own or an empty one: move it away, or choose another --host-dir", s.hostDir(), name)
}

func (f hostFolder) names() string {
	var names []string
	for _, h := range f.hosts {
		names = append(names, h.Host.Name)
	}
	return cmp.Or(someOf(names), "none")
}
