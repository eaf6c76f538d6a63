package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"axiomdb/cmd/internal/daemon"
	"axiomdb/cmd/internal/recovery"
	"axiomdb/internal/pg/pgtools"
)

func newRestoreCommand() *cobra.Command {
	var options recovery.Options
	var choices []string
	var takeOver, rehearse bool
	cmd := &cobra.Command{
		Use:   "restore [CATALOG_BACKUP]",
		Short: "Rebuild the platform from its backups and its master key",
		Long: `Load the catalog into an empty database, and rebuild each branch that has lost its database from its history or its newest backup.
The old URLs and tokens then work. No database is ever replaced, and running it again finishes an interrupted restore.

A store of backups belongs to one installation, so say with --take-over or --rehearse which one that is to be.

One run covers the clusters, and the host whose folder is on this machine. For each other host, run it there with --keep-catalog.

CATALOG_BACKUP is a file, or a name in a store. The default is the catalog's newest state, which is seconds old.`,
		Args: cobra.MaximumNArgs(1),
	}
	set := cmd.Flags()
	set.BoolVar(&takeOver, string(recovery.TakeOver), false, "replace the installation that owns the store, which can no longer add or delete backups there")
	set.BoolVar(&rehearse, string(recovery.Rehearse), false, "only read the store, as will the server that is then started; its owner is not affected")
	set.StringArrayVar(&choices, "cluster", nil, "where a registered cluster is now, as `name=where`: a URL, same or skip; repeatable")
	set.BoolVar(&options.KeepCatalog, "keep-catalog", false, "rebuild only lost branches, under the catalog as it is; the server may be running")
	set.StringVar(&options.ReplaceHost, "replace-host", "", "`name` of a lost host, whose branches are rebuilt in --host-dir; its old folder then no longer serves")
	set.BoolVar(&options.EvenIfRunning, "even-if-running", false, "replace that host although it still reports, and lose what it has written and not yet stored")
	set.IntVar(&options.PostgresVersion, "postgres-version", 0, "rebuild each lost dedicated main on this major `version` of PostgreSQL, if its own is older")
	set.BoolVar(&options.AllowLoss, "allow-loss", false, "if a branch's history or newest backup cannot be restored, take the newest data that can, or else leave the branch empty")
	return daemon.RecoveryCommand(cmd, func(ctx context.Context, config recovery.Config, args []string) (err error) {
		switch {
		case takeOver && rehearse:
			return errors.New("give either --take-over or --rehearse")
		case takeOver:
			options.Purpose = recovery.TakeOver
		case rehearse:
			options.Purpose = recovery.Rehearse
		}
		if options.EvenIfRunning && options.ReplaceHost == "" {
			return daemon.SettingError("even-if-running", errors.New("name the host with --replace-host"))
		}
		isWanted := func(tools pgtools.Tools) bool { return tools.Major == options.PostgresVersion }
		if set.Changed("postgres-version") && !slices.ContainsFunc(pgtools.Servers(config.PGBin), isWanted) {
			return daemon.SettingError("postgres-version", fmt.Errorf("the server programs of PostgreSQL %d are not installed", options.PostgresVersion))
		}
		if len(args) > 0 {
			if options.From = args[0]; options.From == "" || options.KeepCatalog {
				return errors.New("CATALOG_BACKUP must not be empty, and does not go with --keep-catalog")
			}
		}
		if options.Clusters, err = parseChoices(choices, config.ClusterURL, options.KeepCatalog); err != nil {
			return daemon.SettingError("cluster", err)
		}
		return recovery.Restore(ctx, config, options)
	})
}

// parseChoices quotes no value, which may hold a password.
func parseChoices(texts []string, clusterURL string, keepCatalog bool) (recovery.Choices, error) {
	choices := recovery.Choices{}
	for _, text := range texts {
		name, where, _ := strings.Cut(text, "=")
		switch {
		case name == "" || where == "" || strings.ContainsAny(name, ":@/?"):
			return nil, errors.New("write NAME=URL, NAME=same or NAME=skip")
		case choices[name] != "":
			return nil, fmt.Errorf("%.80q is given twice", name)
		case name == recovery.DefaultCluster:
			if where != recovery.Embedded && (where != recovery.Skip || !keepCatalog) || clusterURL != "" {
				return nil, errors.New("the default cluster takes either --cluster-url or default=embedded or, with --keep-catalog, default=skip")
			}
		case where != recovery.Same && where != recovery.Skip:
			if err := daemon.CheckURL(where); err != nil {
				return nil, fmt.Errorf("%.80q needs same, skip or a URL: %w", name, err)
			}
		}
		choices[name] = where
	}
	return choices, nil
}
