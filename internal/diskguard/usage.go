package diskguard

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
)

// databaseSize includes temporary tables.
func databaseSize(dataDir string, oid uint32) int64 {
	return folderSize(filepath.Join(dataDir, "base", strconv.FormatUint(uint64(oid), 10)))
}

func walOnDisk(dataDir string) int64 { return folderSize(filepath.Join(dataDir, "pg_wal")) }

// temporaryFiles returns the bytes that sorts, hashes and cursors have spilled, by process.
func temporaryFiles(dataDir string) map[uint32]int64 {
	folder := filepath.Join(dataDir, "base", "pgsql_tmp")
	entries, _ := os.ReadDir(folder) // It is created with the first such file.
	sizes := map[uint32]int64{}
	for _, entry := range entries {
		var pid uint32
		if _, err := fmt.Sscanf(entry.Name(), "pgsql_tmp%d.", &pid); err == nil {
			sizes[pid] += entrySize(folder, entry)
		}
	}
	return sizes
}

// folderSize passes over what it cannot read, as files come and go.
func folderSize(folder string) (size int64) {
	entries, _ := os.ReadDir(folder)
	for _, entry := range entries {
		size += entrySize(folder, entry)
	}
	return size
}

func entrySize(folder string, entry os.DirEntry) int64 {
	if entry.IsDir() {
		return folderSize(filepath.Join(folder, entry.Name()))
	}
	info, err := entry.Info()
	if err != nil {
		return 0
	}
	return info.Size()
}
