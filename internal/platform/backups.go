package platform

import (
	"context"
	"syscall"

	"axiomdb/internal/backupstore"
)

func (p *Platform) openBackups(context.Context) (err error) {
	p.backups, err = backupstore.Open(backupstore.Config{DataDir: p.dir.BackupsPath(), Dir: p.config.BackupDir, Bucket: p.config.BackupBucket})
	return err
}

// warnIfBackupsShareDisk says nothing for an existing server, whose disk cannot be seen from here.
func (p *Platform) warnIfBackupsShareDisk() {
	folder := p.backups.Folder()
	if folder != "" && p.config.ClusterURL == "" && sameFileSystem(folder, p.dir.ClusterPath()) {
		p.config.Logger.Warn("backups share a disk with the data, and would be lost with it; set --backup-dir or --backup-s3-url", "folder", folder)
	}
}

func sameFileSystem(a, b string) bool {
	var first, second syscall.Stat_t
	return syscall.Stat(a, &first) == nil && syscall.Stat(b, &second) == nil && first.Dev == second.Dev
}
