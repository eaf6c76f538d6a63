// Package pgclone copies a PostgreSQL data directory, with reflinks where the file system has them.
//
// Reflinks of single files are not one snapshot. So a running server is cloned as a base backup is taken,
// and the clone becomes consistent by replaying the WAL that was written meanwhile, at its first start.
// No clone has its source's replication slots, statistics or temporary files.
package pgclone

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/jackc/pgx/v5"

	"axiomdb/internal/pg/pgtools"
	"axiomdb/internal/pg/wal"
)

var (
	// ErrNotShutDown means that the data is that of a server which runs, or which has crashed.
	ErrNotShutDown = errors.New("the server was not shut down cleanly")

	// ErrLink means that a part of the data lies outside its directory, where a clone would share it.
	ErrLink = errors.New("the data directory has a tablespace or another link")
)

const walDir, labelName = "pg_wal", "backup_label"

// SlotPrefix begins the name of the temporary slot that keeps a source's WAL during a clone.
const SlotPrefix = "axiomdb_clone_"

// Request describes one clone. To must not exist, and its parent must.
type Request struct {
	From, To string
	// Progress, if set, is told of the bytes copied without reflinks, by one goroutine at a time. Its error ends the clone.
	Progress func(done, total int64) error
}

// Backup is a clone of a running server. It is consistent once the WAL from Start to End has been replayed.
type Backup struct {
	Reflinked  bool
	Start, End wal.LSN
	// Sync puts it on disk. One that is started at once needs none, since PostgreSQL syncs it before it recovers.
	Sync func(context.Context) error
}

// Running clones the server that superuser is connected to. Its clients notice only a checkpoint.
// Close the connection afterwards, which lets go of the WAL.
//
// Recovery empties the clone's unlogged tables.
func Running(ctx context.Context, superuser *pgx.Conn, req Request) (b Backup, err error) {
	_, err = superuser.Exec(ctx, `SELECT pg_create_physical_replication_slot($1, true, true)`, SlotPrefix+strings.ToLower(rand.Text()))
	if err != nil {
		return b, fmt.Errorf("keep the source's WAL: %w", err)
	}
	// Versions differ in which file a position on a boundary names, so each is moved a byte inward.
	var firstWAL, lastWAL, label string
	if err := superuser.QueryRow(ctx, `SELECT lsn, pg_walfile_name(lsn + 1) FROM pg_backup_start('clone', true) lsn`).Scan(&b.Start, &firstWAL); err != nil {
		return b, fmt.Errorf("write a checkpoint in the source: %w", err)
	}
	c := &copier{Request: req, running: true}
	if err := c.copyData(ctx); err != nil {
		return b, err
	}
	if err := superuser.QueryRow(ctx, `SELECT lsn, pg_walfile_name(lsn - 1), labelfile FROM pg_backup_stop(false)`).Scan(&b.End, &lastWAL, &label); err != nil {
		return b, fmt.Errorf("end the backup in the source: %w", err)
	}
	if err := c.copyWAL(ctx, firstWAL, lastWAL); err != nil {
		return b, err
	}
	b.Reflinked, b.Sync = c.reflinked(), c.sync
	return b, c.write(labelName, label)
}

// Again clones a Backup that has never been started. The result is like it.
func Again(ctx context.Context, req Request) (reflinked bool, err error) {
	c := &copier{Request: req}
	if err := c.copyData(ctx); err != nil {
		return false, err
	}
	files, err := listWAL(req.From)
	for i, name := range files {
		files[i] = filepath.Join(walDir, name)
	}
	if err == nil {
		err = c.copyFiles(ctx, append(files, labelName), false)
	}
	return c.reflinked(), err
}

// Stopped clones the data of a server that was shut down, and that the caller keeps from starting.
// The clone is on disk once sync has returned. It may be started meanwhile.
func Stopped(ctx context.Context, tools pgtools.Tools, req Request) (reflinked bool, sync func(context.Context) error, err error) {
	first, last, err := neededWAL(ctx, tools, req.From)
	if err != nil {
		return false, nil, err
	}
	c := &copier{Request: req}
	if err = c.copyData(ctx); err == nil {
		err = c.copyWAL(ctx, first, last)
	}
	return c.reflinked(), c.sync, err
}

// TrimWAL removes the empty WAL files that a server which was shut down has kept for later.
func TrimWAL(ctx context.Context, tools pgtools.Tools, dataDir string) error {
	_, last, err := neededWAL(ctx, tools, dataDir)
	if err != nil {
		return err
	}
	names, err := listWAL(dataDir)
	for _, name := range names {
		if name > last {
			err = errors.Join(err, os.Remove(filepath.Join(dataDir, walDir, name)))
		}
	}
	return err
}

var controlField = regexp.MustCompile(`(?m)^([^:\n]+): +(.*)$`)

// checkpointBytes is more than a checkpoint's record takes with the headers of the pages that it lies on.
const checkpointBytes = 1024

// neededWAL names the files that hold the checkpoint of a clean shutdown. It rarely spans two.
func neededWAL(ctx context.Context, tools pgtools.Tools, dataDir string) (first, last string, err error) {
	var output bytes.Buffer
	cmd := tools.Command(ctx, "pg_controldata", "--pgdata", dataDir)
	cmd.Stdout, cmd.Env = &output, append(cmd.Env, "LC_ALL=C")
	if err := cmd.Run(); err != nil {
		return "", "", fmt.Errorf("run pg_controldata on %s: %w", dataDir, errors.Join(ctx.Err(), err))
	}
	control := map[string]string{}
	for _, field := range controlField.FindAllStringSubmatch(output.String(), -1) {
		control[field[1]] = field[2]
	}
	if control["Database cluster state"] != "shut down" {
		return "", "", ErrNotShutDown
	}
	var high, low, segmentBytes uint64
	first = control["Latest checkpoint's REDO WAL file"]
	_, err = fmt.Sscanf(control["Latest checkpoint location"]+" "+control["Bytes per WAL segment"], "%X/%X %d", &high, &low, &segmentBytes)
	if err != nil || !wal.IsName(first) || segmentBytes == 0 {
		return "", "", fmt.Errorf("pg_controldata names no checkpoint for %s", dataDir)
	}
	end := high<<32 + low + checkpointBytes
	return first, fmt.Sprintf("%s%08X%08X", first[:8], end>>32, end&(1<<32-1)/segmentBytes), nil
}

func listWAL(dataDir string) (names []string, err error) {
	entries, err := os.ReadDir(filepath.Join(dataDir, walDir))
	for _, entry := range entries {
		if wal.IsName(entry.Name()) {
			names = append(names, entry.Name())
		}
	}
	return names, err
}

// CanReflink reports whether files in dir can share their blocks.
func CanReflink(dir string) (bool, error) {
	from := filepath.Join(dir, ".reflink-test")
	defer os.Remove(from)
	defer os.Remove(from + "-clone")
	if err := os.WriteFile(from, make([]byte, 8192), 0o600); err != nil {
		return false, err
	}
	source, err := os.Open(from)
	if err != nil {
		return false, err
	}
	defer source.Close()
	_ = os.Remove(from + "-clone") // A crash may have left it.
	clone, reflinked, err := reflink(source, from+"-clone")
	if err != nil {
		return false, err
	}
	return reflinked, clone.Close()
}
