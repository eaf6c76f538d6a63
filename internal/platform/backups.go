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

func (p *Platform) warnIfBackupsShareDisk() {
	if folder := p.backups.Folder(); sameFileSystem(folder, p.databases.clusterDir) {
		p.config.Logger.Warn("backups share a disk with the data, and would be lost with it; set --backup-dir or --backup-s3-url", "folder", folder)
	}
}

// sameFileSystem is false if either path is empty.
func sameFileSystem(a, b string) bool {
	var first, second syscall.Stat_t
	return syscall.Stat(a, &first) == nil && syscall.Stat(b, &second) == nil && first.Dev == second.Dev
}
