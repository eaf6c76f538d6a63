package daemon

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"axiomdb/cmd/internal/platform"
	"axiomdb/cmd/internal/recovery"
)

// RecoveryCommand gives cmd those flags of `axiomd serve` that say where things are, and runs work with them.
func RecoveryCommand(cmd *cobra.Command, work func(ctx context.Context, config recovery.Config, args []string) error) *cobra.Command {
	f, set := settings{Config: platform.Config{Program: platform.Serve}}, cmd.Flags()
	set.SortFlags = false
	set.StringVar(&f.DataDir, "data-dir", f.defaultDataDir(), "the server's data `folder`")
	f.declareDatabases(set)
	f.declareBackups(set)
	set.Lookup("host-address").Hidden = true // These commands serve nobody.
	set.Lookup("backup-dir").Usage = "`folder` of backups, beside backups in the data folder"
	set.Lookup("backup-s3-url").Usage = "S3 bucket of backups, as a `URL`: https://HOST/BUCKET[/PREFIX]"
	cmd.Long += "\n\nRun it as the server's user, with the server's settings. Their twins in the environment, such as AXIOMDB_DATA_DIR, count here too."
	cmd.RunE = func(cmd *cobra.Command, args []string) (problems error) {
		if err := ApplyEnvironment(set, os.Getenv); err != nil {
			return err
		}
		check := func(flag string, err error) {
			if err != nil {
				problems = errors.Join(problems, SettingError(flag, err))
			}
		}
		f.checkPresence(set, check)
		f.checkDatabases(set, check)
		f.parseHost(check)
		bucket := f.checkBackups(set, check)
		if problems != nil {
			return problems
		}
		ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGINT, syscall.SIGTERM)
		defer stop()
		// The end of whoever reads the report, as in `axiomd restore | head`, must not stop the work.
		signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
		return work(ctx, recovery.Config{
			DataDir: f.DataDir, MasterKeyFile: f.MasterKeyFile, CatalogURL: f.CatalogURL, ClusterURL: f.ClusterURL,
			PGBin: f.PGBin, PGOptions: f.PGOptions, HostDir: f.HostDir, HostMemory: f.HostMemory, BackupDir: f.BackupDir, BackupBucket: bucket,
			Logger: slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), &slog.HandlerOptions{Level: slog.LevelWarn})), Out: cmd.OutOrStdout(),
		}, args)
	}
	return cmd
}
