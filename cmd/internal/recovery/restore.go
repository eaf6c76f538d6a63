package recovery

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"axiomdb/cmd/internal/datadir"
	"axiomdb/internal/atomicfile"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/catalogbackup"
	"axiomdb/internal/secrets"
)

// Purpose says what becomes of the stores. Each is spelled as its flag.
type Purpose string

// The purposes of a restore.
const (
	TakeOver Purpose = "take-over" // The stores become the restored installation's.
	Rehearse Purpose = "rehearse"  // They stay their owner's, and are only read.
)

// Options say what a restore is to do.
type Options struct {
	// Purpose may be empty with KeepCatalog, for an installation that owns its store.
	Purpose Purpose
	// From is the path of the catalog's backup, or its name in a store. Empty means the newest state.
	From string
	// KeepCatalog rebuilds only the branches, under a catalog that may be in use.
	KeepCatalog bool
	Clusters    Choices
	// AllowLoss lets part of a history, an older backup or an empty database stand in for what cannot be restored.
	AllowLoss bool
	// ReplaceHost names a host whose folder is this command's from now on. One that still reports also needs EvenIfRunning.
	ReplaceHost   string
	EvenIfRunning bool
	// PostgresVersion, if set, is the oldest major version that a rebuilt dedicated main gets.
	PostgresVersion int
}

// Restore rebuilds an installation.
func Restore(ctx context.Context, config Config, options Options) (err error) {
	if options.Purpose == "" && !options.KeepCatalog {
		return errors.New("say what this restore is for: --take-over replaces a lost installation, whose backups become this one's, " +
			"and --rehearse only reads the backups, so that their installation can go on")
	}
	if options.Purpose == Rehearse {
		if err := options.Clusters.checkSpare(); err != nil {
			return err
		}
	}
	s, err := openInstallation(config)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.close()) }()
	if options.KeepCatalog {
		return s.restoreBranches(ctx, options)
	}
	from, err := s.openSnapshot(ctx, options.From)
	if err != nil {
		return err
	}
	if err := errors.Join(options.Clusters.cover(from.Label, s.ClusterURL), s.checkDataDir(from.Label)); err != nil {
		return err
	}
	if err := s.lockDataDir(); err != nil {
		return err
	}
	if from.TakenAt, err = s.loadCatalog(ctx, from, options.Purpose); err != nil {
		return err
	}
	if err := s.finishRestore(ctx, from.Label, options); err != nil {
		return fmt.Errorf("%w\nThe restore is not finished, and no server starts until it is. Run it again: it keeps what it has done", err)
	}
	if options.Purpose == Rehearse {
		s.say("The rehearsal is restored. A server that is started with this command's settings only reads the stores, and posts no alerts to a webhook.")
		return nil
	}
	s.say("Restored. Any change to the catalog after %s is undone: revoke again any token, password or network rule that was revoked since.", clock(from.TakenAt))
	s.say("Start the server with this command's settings, and with its old public host and ports.")
	return nil
}

func (s *installation) finishRestore(ctx context.Context, label catalogbackup.Label, options Options) error {
	if err := s.fillDataDir(label); err != nil {
		return err
	}
	if err := s.moveClusters(ctx, options); err != nil {
		return err
	}
	if err := s.queries.ForgetReportsOfHosts(ctx, nil); err != nil { // They went to the catalog that was lost.
		return err
	}
	host, err := s.chooseHost(ctx, options)
	if err != nil {
		return err
	}
	// The claims are the old installation's, also on stores that this restore was not given.
	if err := s.queries.ForgetStoreClaims(ctx); err != nil {
		return err
	}
	err = s.withStores(ctx, options.Purpose, func() error {
		if err := s.reconcile(ctx, options.Clusters); err != nil {
			return err
		}
		return s.rebuild(ctx, options, host, label.TakenAt)
	})
	if err != nil {
		return err
	}
	return catalog.InTx(ctx, s.catalog, func(tx catalog.Tx) error {
		if _, err := tx.Raw.Exec(ctx, "DROP TABLE "+catalog.RestoreTable); err != nil {
			return err
		}
		return audit.Record(ctx, tx, audit.System(), audit.Subject{}, audit.PlatformRestored{BackupTakenAt: label.TakenAt})
	})
}

// withStores takes the stores over before work, if that is the purpose. It does so again afterwards,
// because an old owner that was renewing its claim at that very moment has overwritten the first.
func (s *installation) withStores(ctx context.Context, purpose Purpose, work func() error) error {
	if purpose != TakeOver {
		return work()
	}
	if err := s.store.TakeOver(ctx); err != nil {
		return err
	}
	s.say("From now on, only this installation may add and delete backups in %s.", s.store.Describe(s.store.LocateFile("")))
	return errors.Join(work(), s.store.TakeOver(ctx))
}

// checkPurpose is for a catalog that is kept, and so stays what it is.
func (s *installation) checkPurpose(ctx context.Context, options Options) error {
	switch isRehearsal := s.store.IsRehearsal(); {
	case isRehearsal && options.Purpose == TakeOver:
		return errors.New("this catalog is a rehearsal's, which never takes a store over: restore anew with --take-over, and without --keep-catalog")
	case !isRehearsal && options.Purpose == Rehearse:
		return errors.New("this catalog is no rehearsal's, and --keep-catalog would change its clusters: leave one of the two flags out")
	case options.Purpose == "":
		return s.store.CheckOwner(ctx)
	}
	return nil
}

func (s *installation) restoreBranches(ctx context.Context, options Options) error {
	upToDate, err := s.openCatalog(ctx)
	if err != nil {
		return err
	}
	if !upToDate {
		return errOtherRelease
	}
	if err := s.checkPurpose(ctx, options); err != nil {
		return err
	}
	// A mistyped folder would look like a lost cluster.
	if isEmbedded, err := s.defaultIsEmbedded(ctx); err != nil {
		return err
	} else if isEmbedded && !s.hasEmbedded() && options.Clusters[DefaultCluster] == "" {
		return fmt.Errorf("%s holds no embedded cluster: give the server's --data-dir, --cluster default=embedded to make a new one there, or --cluster default=skip if it is on another machine", s.DataDir)
	}
	host, err := s.chooseHost(ctx, options)
	if err != nil {
		return err
	}
	if err := s.moveClusters(ctx, options); err != nil {
		return err
	}
	return s.withStores(ctx, options.Purpose, func() error { return s.rebuild(ctx, options, host, time.Now().AddDate(0, 0, -1)) })
}

func clock(t time.Time) string { return t.UTC().Format(time.DateTime + " UTC") }

func (s *installation) checkDataDir(label catalogbackup.Label) error {
	path := datadir.MasterKeyPathIn(s.DataDir)
	if own, err := secrets.ReadMasterKey(path); !errors.Is(err, fs.ErrNotExist) && (err != nil || own.ID() != s.key.ID()) {
		return fmt.Errorf("%s is not the backup's master key, so that folder is another installation's: move it away, or choose another --data-dir", path)
	}
	return s.checkNewEmbedded(label)
}

// fillDataDir puts back what the catalog cannot. The authority and a new admin.token come at the start.
func (s *installation) fillDataDir(label catalogbackup.Label) error {
	if _, err := s.dir.Spool(); err != nil {
		return err
	}
	if ports, _ := s.dir.Ports(); len(ports) == 0 && len(label.Ports) > 0 {
		if err := s.dir.RememberPorts(label.Ports); err != nil {
			return err
		}
	}
	path := datadir.MasterKeyPathIn(s.DataDir)
	if _, err := os.Stat(path); err == nil || !label.KeyInDataDir {
		return nil
	}
	text, err := os.ReadFile(s.keyFile())
	if err != nil {
		return err
	}
	return atomicfile.Write(path, text, 0o600)
}
