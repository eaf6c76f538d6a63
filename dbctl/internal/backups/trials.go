package backups

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"time"

	"axiomdb/dbctl/internal/chore"
	"axiomdb/dbctl/internal/cluster"
	"axiomdb/dbctl/internal/hosting"
	"axiomdb/dbctl/internal/pgcopy"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/alerts"
	"axiomdb/internal/catalog/backupstore"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/diskspace"
	"axiomdb/internal/duration"
)

const (
	// A database of up to this size is restored in full at every trial, as that costs little more than its schema.
	smallDatabase = 128 << 20

	// schemaBytes is the room that a trial without rows is taken to need.
	schemaBytes = 16 << 20

	// maxTrialWAL is the most that the embedded cluster keeps of the WAL that a trial writes.
	maxTrialWAL = 1 << 30

	// The values of a backup's verification.
	schemaVerified = "schema"
	fullyVerified  = "full"
)

var (
	errNoRoomForTrial = errors.New("there is no room for a trial restore")
	errTrialUnwanted  = errors.New("the backup or its project is being deleted")
)

// TrialPlace is where trials are made: in a cluster, or on a host.
type TrialPlace struct {
	// One of the two is empty.
	ClusterID, HostID string
	// Dir is on the disk that trials fill. It is empty if that cannot be seen.
	Dir string
	// WithServer calls work with a server that has the project's roles.
	WithServer func(ctx context.Context, p cluster.Project, work func(*cluster.Cluster) error) error
}

// trial is a restore of a backup into a database that is then dropped.
type trial struct {
	*Archives
	TrialPlace
	backupID string
	withRows bool
}

// TryInCluster is Try, once what earlier trials have left is gone.
func (a *Archives) TryInCluster(ctx context.Context, c *cluster.Cluster, clusterID, dir string) error {
	if err := c.DropTrials(ctx); errors.Is(err, cluster.ErrTrialUnderWay) {
		return nil
	} else if err != nil {
		return err
	}
	withCluster := func(_ context.Context, _ cluster.Project, work func(*cluster.Cluster) error) error { return work(c) }
	return a.Try(ctx, TrialPlace{ClusterID: clusterID, Dir: dir, WithServer: withCluster})
}

// Try makes the trials that are due, one after another. They take no slot or lock of a job.
func (a *Archives) Try(ctx context.Context, place TrialPlace) error {
	due, err := a.DB.ListDueTrials(ctx, a.Store.Names(), place.HostID, place.ClusterID)
	for _, backup := range due {
		t := trial{Archives: a, TrialPlace: place, backupID: backup.ID, withRows: backup.WantsFull || backup.DatabaseBytes <= smallDatabase}
		if t.withRows && t.checkRoom(ctx, backup.ArchiveBytes, backup.DatabaseBytes) != nil {
			t.withRows = false
		}
		if !t.withRows && (!backup.Untried || t.checkRoom(ctx, backup.ArchiveBytes, schemaBytes) != nil) {
			continue
		}
		switch trialErr := t.run(ctx, backup.ProjectID); {
		case errors.Is(trialErr, cluster.ErrTrialUnderWay):
			return err
		case trialErr != nil && !errors.Is(trialErr, errTrialUnwanted):
			err = errors.Join(err, fmt.Errorf("try backup %s: %w", backup.ID, trialErr))
		}
	}
	return err
}

// checkRoom returns nil if the trial is still wanted, and may yet write so many bytes of its archive and of its database.
// Where the cluster's disk cannot be seen, the project's unused quota stands for the room that rows may take.
func (t trial) checkRoom(ctx context.Context, archive, database int64) error {
	facts, err := t.DB.GetTrialFacts(ctx, t.backupID)
	if err != nil {
		return err
	}
	if !facts.Wanted {
		return errTrialUnwanted
	}
	if t.Store.Folder() != "" {
		archive = 0 // It is read in place.
	}
	spoolRoom, err := diskspace.Spare(t.SpoolDir)
	if err != nil {
		return err
	}
	clusterRoom := int64(math.MaxInt64)
	switch {
	case t.Dir != "":
		if clusterRoom, err = diskspace.Spare(t.Dir); err != nil {
			return err
		}
		clusterRoom -= archive + min(database, maxTrialWAL)
	case t.withRows:
		clusterRoom = facts.UnusedQuota
	}
	if spoolRoom <= archive || clusterRoom <= database {
		return errNoRoomForTrial
	}
	return nil
}

// run records the verdict. Its error says why there is none.
func (t trial) run(ctx context.Context, projectID string) error {
	project, err := t.DB.GetProject(ctx, projectID)
	if err != nil {
		return err
	}
	policy, err := catalog.Limits(ctx, t.DB.Queries, projectID)
	if err != nil {
		return err
	}
	timeout := time.Duration(policy.CopyTimeoutMinutes) * time.Minute
	roles := hosting.RolesOf(t.Key, project)
	return t.WithServer(ctx, roles, func(server *cluster.Cluster) error { return t.runIn(ctx, server, roles, timeout) })
}

func (t trial) runIn(ctx context.Context, server *cluster.Cluster, roles cluster.Project, timeout time.Duration) error {
	return server.Trial(ctx, roles, func(build *cluster.Build) error {
		// Under the cluster's lock, so that the claim is never made in vain.
		backup, err := t.DB.ClaimTrial(ctx, t.backupID)
		if catalog.IsNotFound(err) {
			return errTrialUnwanted
		} else if err != nil {
			return err
		}
		var v verdict
		err = chore.Supervise(ctx, t.checkGoingOn, func(ctx context.Context) error {
			archive, err := t.Fetch(ctx, backup, func(pgcopy.Progress) {})
			if err != nil {
				return err
			}
			defer archive.Close()
			if v = t.restore(ctx, server, roles, build, backup, archive, timeout); v.failure == nil {
				return nil
			}
			if ctx.Err() != nil || isShortage(v.failure) || !build.IsConnected(ctx) {
				return errors.New(cluster.Redact(v.failure))
			}
			return t.checkGoingOn(ctx) // The cause may have come too late for the watcher.
		})
		if backupstore.Damage(err) != nil { // That is a verdict too, and has been recorded.
			return nil
		} else if err != nil {
			return err
		}
		return t.record(ctx, backup, v)
	})
}

// isShortage reports whether the cluster lacked disk, memory, locks or connections, which is not the backup's fault.
func isShortage(err error) bool { return cluster.HasCode(err, "53000", "53100", "53200", "53300") }

// checkGoingOn stops a trial only for a reason that it has seen. An outage of the catalog is none.
func (t trial) checkGoingOn(ctx context.Context) error {
	if err := t.checkRoom(ctx, 0, 0); errors.Is(err, errNoRoomForTrial) || errors.Is(err, errTrialUnwanted) {
		return err
	}
	return nil
}

// verdict is how a trial ended, with the cluster at hand throughout.
type verdict struct {
	warnings []string
	inPlace  error // why it can be restored only into a new branch
	failure  error // why it cannot be restored at all
}

// restore tries as a restore in place would, and then as into a new branch. That also gives
// a second chance, since anyone with the owner role's password may have ended the first one's session.
func (t trial) restore(
	ctx context.Context, server *cluster.Cluster, roles cluster.Project, build *cluster.Build, backup db.Backup, archive *os.File, timeout time.Duration,
) (v verdict) {
	req := pgcopy.TrialRequest{Project: roles, Settings: backup.PgSettings, Archive: archive, Manifest: backup.Manifest, WithRows: t.withRows}
	for _, req.InPlace = range []bool{t.withRows, false} { // Without rows, a difference proves nothing.
		attemptCtx, cancel := context.WithTimeout(ctx, timeout)
		v.warnings, v.failure = pgcopy.Try(attemptCtx, server, build, req)
		timedOut := attemptCtx.Err() != nil
		cancel()
		switch {
		case v.failure == nil, ctx.Err() != nil:
			return v
		case timedOut:
			return verdict{failure: fmt.Errorf("it did not finish within %s, which is copy_timeout_minutes", duration.Format(timeout))}
		case errors.Is(v.failure, pgcopy.ErrMismatch):
			v.inPlace = v.failure
		}
	}
	return v
}

// record alerts once for each backup, and once more if its rows are first tried later.
func (t trial) record(ctx context.Context, backup db.Backup, v verdict) error {
	return catalog.InTx(ctx, t.DB.Pool, func(tx catalog.Tx) (err error) {
		var changed int64
		problem := ""
		switch {
		case v.failure != nil:
			if changed, err = tx.FailTrial(ctx, "a trial restore failed: "+catalog.Shorten(v.failure.Error()), backup.ID); backup.TrialFailure == nil {
				problem = "failed a trial restore: " + catalog.Shorten(cluster.Redact(v.failure))
			}
		case t.withRows:
			changed, err = tx.MarkBackupVerified(ctx, fullyVerified, append([]string{}, catalog.AllStorable(v.warnings)...), backup.ID)
		default:
			changed, err = tx.MarkBackupVerified(ctx, schemaVerified, nil, backup.ID)
		}
		triedAsFar := backup.Verification != nil && (!t.withRows || *backup.Verification == fullyVerified)
		if v.failure == nil && v.inPlace != nil && !triedAsFar {
			problem = "can be restored only into a new branch, and not in place: such a branch's warnings say what differs"
		}
		if err != nil || changed == 0 || problem == "" {
			return err
		}
		return alerts.Raise(ctx, tx, alerts.Alert{
			Kind: alerts.BackupFailed, ProjectID: &backup.ProjectID, Message: fmt.Sprintf("backup %s of branch %s %s", backup.ID, backup.BranchSlug, problem),
		})
	})
}
