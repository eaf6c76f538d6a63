package host

import (
	"cmp"
	"context"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"axiomdb/internal/extents"
	"axiomdb/internal/pg/postmaster"
)

// Footprint is what the database of a server's branch takes on disk. It leaves out scratch databases, the WAL and the server's own databases.
type Footprint struct {
	// Bytes is 0 for a server that the host does not have.
	Bytes int64
	// Share is nil if the file system has clones and does not tell what they share.
	Share *extents.Share
	// AtRest is set if the server did not run, so that Bytes holds until it does.
	AtRest bool
}

// Footprints compares the files of these servers, in this order. It wakes none.
func (h *Host) Footprints(ctx context.Context, serverIDs []string) ([]Footprint, error) {
	prints, folders := make([]Footprint, len(serverIDs)), make([]extents.Folder, len(serverIDs))
	for i, id := range serverIDs {
		var err error
		if folders[i], prints[i].AtRest, err = h.find(id).readDatabase(); err != nil || ctx.Err() != nil {
			return nil, cmp.Or(err, ctx.Err())
		}
	}
	for i, share := range extents.Shares(folders) {
		if prints[i].Bytes = folders[i].Bytes; folders[i].Located || !h.copyOnWrite {
			prints[i].Share = &share
		}
	}
	return prints, nil
}

// restingFilesLife bounds both their memory and the error after a file system has moved blocks by itself.
const restingFilesLife = 10 * time.Minute

// restingFiles spare a project with hundreds of sleeping branches from reading them all whenever one changes.
type restingFiles struct {
	extents.Folder
	rest rest
}

// rest names a time during which a server's files do not change. It is zero while they may.
type rest struct {
	folder string
	heldAt time.Time // Every start moves it.
}

// presentRest takes nil for a server without content.
func (s *server) presentRest() (_ rest, current *Content, known *restingFiles) {
	if s == nil {
		return rest{}, nil, nil
	}
	s.host.mu.Lock()
	defer s.host.mu.Unlock()
	if current = s.record.Current; current == nil || s.instance != nil || s.change != nil && s.change.isStart {
		return rest{}, current, nil
	}
	return rest{current.Folder, s.heldAt}, current, s.files
}

func (s *server) readDatabase() (_ extents.Folder, atRest bool, err error) {
	before, current, known := s.presentRest()
	if current == nil {
		return extents.Folder{Located: true}, true, nil
	}
	if known != nil && known.rest == before {
		return known.Folder, true, nil
	}
	folder, err := extents.Read(databaseDir(postmaster.DataDirIn(s.path(current.Folder))))
	if after, _, _ := s.presentRest(); err != nil || before.folder == "" || after != before {
		return folder, false, err
	}
	s.keepFiles(&restingFiles{folder, before})
	time.AfterFunc(restingFilesLife, func() { s.keepFiles(nil) })
	return folder, true, nil
}

func (s *server) keepFiles(files *restingFiles) {
	s.host.mu.Lock()
	defer s.host.mu.Unlock()
	s.files = files
}

// databaseDir finds the branch's database without the server: it is older than any scratch database, and so has the lowest oid.
func databaseDir(dataDir string) string {
	const firstUserOID = 16384
	base, lowest := filepath.Join(dataDir, "base"), uint64(0)
	entries, _ := os.ReadDir(base) // Without any, the result names no folder.
	for _, entry := range entries {
		if oid, err := strconv.ParseUint(entry.Name(), 10, 32); err == nil && oid >= firstUserOID && (lowest == 0 || oid < lowest) {
			lowest = oid
		}
	}
	return filepath.Join(base, strconv.FormatUint(lowest, 10))
}
