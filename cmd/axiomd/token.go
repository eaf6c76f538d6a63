package main

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"axiomdb/cmd/internal/daemon"
	"axiomdb/cmd/internal/datadir"
	"axiomdb/cmd/internal/platform"
)

func newTokenCommand() *cobra.Command {
	var config platform.Config
	cmd := &cobra.Command{
		Use:   "token",
		Short: "Print a new admin token",
		Long: `Print a new admin token, good for 90 days. It takes the master key, and works whether or not the server runs.

Give the settings that the server has. Their twins in the environment, such as AXIOMDB_DATA_DIR, count here too.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := daemon.ApplyEnvironment(cmd.Flags(), os.Getenv); err != nil {
				return err
			}
			if err := checkTokenFlags(cmd.Flags(), &config); err != nil {
				return err
			}
			config.Logger = slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), &slog.HandlerOptions{Level: slog.LevelWarn}))
			ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGINT, syscall.SIGTERM)
			defer stop()
			token, err := platform.NewAdminToken(ctx, config)
			if err != nil {
				return err
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), token)
			return err
		},
	}
	set := cmd.Flags()
	set.SortFlags = false
	defaultDir, _ := datadir.Default() // Without one, the key is not found, and that error says what to give.
	set.StringVar(&config.DataDir, "data-dir", defaultDir, "the server's data `folder`")
	set.StringVar(&config.MasterKeyFile, "master-key-file", "", "`file` of the master key (default: master.key in the data folder)")
	set.StringVar(&config.CatalogURL, "catalog-url", "", "`URL` of the catalog (default: embedded)")
	set.StringVar(&config.PGBin, "pg-bin", "", "`folder` of PostgreSQL's programs, to start a stopped embedded cluster (default: searched for)")
	return cmd
}

func checkTokenFlags(set *pflag.FlagSet, config *platform.Config) (problems error) {
	set.Visit(func(flag *pflag.Flag) {
		if flag.Value.String() == "" {
			problems = errors.Join(problems, daemon.SettingError(flag.Name, errors.New("the value is empty")))
		}
	})
	if err := daemon.SettleURL(&config.CatalogURL); err != nil {
		problems = errors.Join(problems, daemon.SettingError("catalog-url", err))
	}
	return problems
}
