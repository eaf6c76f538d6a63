package manager

import (
	"context"
	"errors"
	"io"

	"axiomdb/control/internal/fault"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/backupstore"
	"axiomdb/internal/catalog/db"
)

const maxDownloads, maxDownloadsOfProject = 32, 8

// Download is a backup's archive, which the caller closes. If the archive
// has been altered, reading fails before its last bytes.
type Download struct {
	io.ReadCloser
	Backup Backup

	leave func()
}

// Close frees the download's place.
func (d Download) Close() error {
	d.leave()
	return d.ReadCloser.Close()
}

// DownloadBackup opens an archive, and records who got it. The archive can be read until transfer ends.
func (m *Manager) DownloadBackup(ctx, transfer context.Context, c Caller, id string) (Download, error) {
	_, backup, err := m.openBackup(ctx, c, id, downloadBackup)
	if err != nil {
		return Download{}, err
	}
	if err := requireAvailable(backup, "downloaded"); err != nil {
		return Download{}, err
	}
	leave, err := m.downloads.enter(backup.ProjectID, false)
	if err != nil {
		return Download{}, err
	}
	archive, err := m.openArchive(transfer, backup)
	if err != nil {
		leave()
		return Download{}, err
	}
	download := Download{ReadCloser: archive, Backup: describeBackup(backup), leave: leave}
	err = m.changeBackup(ctx, c, backup, downloadBackup, func(tx catalog.Tx, a access, _ db.Backup) error {
		a.branch.ID = backup.BranchID
		return a.record(ctx, tx, audit.BackupDownloaded{BackupID: id, Slug: backup.BranchSlug, SizeBytes: *backup.SizeBytes})
	})
	if err != nil {
		return Download{}, errors.Join(err, download.Close())
	}
	return download, nil
}

func (m *Manager) openArchive(ctx context.Context, backup db.Backup) (io.ReadCloser, error) {
	if m.backups == nil {
		return nil, fault.New(fault.Unavailable, "this server has not been given the store of backups: ask its operator")
	}
	report := func(err error) {
		// The cause names the operator's paths and hosts.
		m.logger.Error("backup cannot be read", "backup_id", backup.ID, "error", errors.Join(err, backupstore.RecordDamage(ctx, m.pool, backup, err)))
	}
	archive, err := m.backups.Get(ctx, backupstore.ArchiveOf(backup))
	if err == nil {
		return watchedArchive{archive, report}, nil
	}
	report(err)
	if damage := backupstore.Damage(err); damage != nil {
		return nil, fault.New(fault.InvalidState, "%v: use another backup", damage)
	}
	return nil, fault.New(fault.Unavailable, "the store that holds backup %s cannot be read: the server's log has the cause", backup.ID)
}

// watchedArchive reports the damage that shows only at an archive's end.
type watchedArchive struct {
	io.ReadCloser
	report func(error)
}

func (a watchedArchive) Read(p []byte) (int, error) {
	n, err := a.ReadCloser.Read(p)
	if backupstore.Damage(err) != nil {
		a.report(err)
	}
	return n, err
}
