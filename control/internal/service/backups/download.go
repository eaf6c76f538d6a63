package backups

import (
	"context"
	"errors"
	"io"

	"axiomdb/control/internal/access"
	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/ratelimit"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/backupstore"
	"axiomdb/internal/catalog/db"
)

// NewDownloadLimit returns a value for Service.Downloads.
func NewDownloadLimit() *ratelimit.Concurrency {
	const most, mostOfProject = 32, 8
	return ratelimit.NewConcurrency("downloads", most, mostOfProject)
}

// Download is a backup's archive, which the caller closes. If the archive
// has been altered, reading fails before its last bytes.
type Download struct {
	io.ReadCloser
	Backup Backup

	release func()
}

// Close frees the download's slot.
func (d Download) Close() error {
	d.release()
	return d.ReadCloser.Close()
}

// DownloadBackup opens an archive, and records who got it. The archive can be read until transfer ends.
func (s *Service) DownloadBackup(ctx, transfer context.Context, c access.Caller, id string) (Download, error) {
	_, backup, err := s.Guard.OpenBackup(ctx, c, id, access.DownloadBackup)
	if err != nil {
		return Download{}, err
	}
	if err := access.RequireAvailable(backup, "downloaded"); err != nil {
		return Download{}, err
	}
	release, err := s.Downloads.Acquire(backup.ProjectID, false)
	if err != nil {
		return Download{}, err
	}
	transfer, stop := access.While(transfer, func(ctx context.Context) error { return s.Guard.ConfirmBackup(ctx, c, backup, access.DownloadBackup) })
	archive, err := s.openArchive(transfer, backup)
	if err != nil {
		stop()
		release()
		return Download{}, err
	}
	download := Download{ReadCloser: archive, Backup: describeBackup(backup), release: func() { stop(); release() }}
	err = s.Guard.ChangeBackup(ctx, c, backup, access.DownloadBackup, func(tx catalog.Tx, a access.Grant, _ db.Backup) error {
		a.Branch.ID = backup.BranchID
		return a.Record(ctx, tx, audit.BackupDownloaded{BackupID: id, Slug: backup.BranchSlug, SizeBytes: *backup.SizeBytes})
	})
	if err != nil {
		return Download{}, errors.Join(err, download.Close())
	}
	return download, nil
}

func (s *Service) openArchive(ctx context.Context, backup db.Backup) (io.ReadCloser, error) {
	if s.Store == nil {
		return nil, fault.New(fault.Unavailable, "this server has not been given the store of backups: ask its operator")
	}
	report := func(err error) {
		// The cause names the operator's paths and hosts.
		s.Logger.Error("backup cannot be read", "backup_id", backup.ID, "error", errors.Join(err, backupstore.RecordDamage(ctx, s.Catalog, backup, err)))
	}
	archive, err := s.Store.Get(ctx, backupstore.ArchiveOf(backup))
	if err == nil {
		return watchedArchive{archive, report, func() error { return context.Cause(ctx) }}, nil
	}
	report(err)
	if damage := backupstore.Damage(err); damage != nil {
		return nil, fault.New(fault.InvalidState, "%v: use another backup", damage)
	}
	return nil, fault.New(fault.Unavailable, "the store that holds backup %s cannot be read: the server's log has the cause", backup.ID)
}

// watchedArchive reports the damage that shows only at an archive's end, and stops with its transfer whatever the store.
type watchedArchive struct {
	io.ReadCloser
	report  func(error)
	stopped func() error
}

func (a watchedArchive) Read(p []byte) (int, error) {
	if err := a.stopped(); err != nil {
		return 0, err
	}
	n, err := a.ReadCloser.Read(p)
	if backupstore.Damage(err) != nil {
		a.report(err)
	}
	return n, err
}
