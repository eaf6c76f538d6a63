package api

import (
	"context"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"time"

	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/service/backups"
)

const archiveType = "application/octet-stream"

func downloadBackup(r *request, s *backups.Service) error {
	if r.http.QueryArgs().Has("code") && !r.caller.InConsole() {
		return fault.Invalid("code", "a code goes with a console session: with a token, leave it out")
	}
	ctx, cancel := context.WithCancel(r.server.working)
	stopWatching := context.AfterFunc(r.ctx, cancel) // Opening the archive is bound like any request.
	download, err := s.DownloadBackup(r.ctx, ctx, r.caller, r.path["id"])
	stopWatching()
	if err != nil {
		cancel()
		return err
	}
	backup := download.Backup
	checksum, _ := hex.DecodeString(*backup.SHA256) // The catalog holds nothing else.
	header := &r.http.Response.Header
	header.SetContentType(archiveType)
	header.Set("Content-Disposition", fmt.Sprintf(`attachment; filename="%s-%s.dump"`, backup.BranchSlug, backup.ID))
	header.Set("Repr-Digest", "sha-256=:"+base64.StdEncoding.EncodeToString(checksum)+":")
	header.Set("X-Checksum-Sha256", *backup.SHA256)
	r.http.SetBodyStream(&transfer{
		archive: download, cancel: cancel, conn: r.http.Conn(), stallTimeout: writeTimeout,
		logger: r.server.Logger.With("request_id", r.id, "backup_id", backup.ID),
	}, int(*backup.SizeBytes))
	return nil
}

// transfer is a response body that may take any time, as long as neither side stalls.
// After an error the server closes the connection, so the client sees that bytes are missing.
type transfer struct {
	archive      io.ReadCloser
	cancel       context.CancelFunc // ends a read of the archive
	conn         net.Conn
	stallTimeout time.Duration
	logger       *slog.Logger
}

func (t *transfer) Read(buffer []byte) (int, error) {
	stalled := time.AfterFunc(t.stallTimeout, t.cancel)
	n, err := t.archive.Read(buffer)
	stalled.Stop()
	if err != nil && !errors.Is(err, io.EOF) {
		t.logger.Error("download broken off", "error", err)
	}
	// The server sets one deadline for a whole response.
	_ = t.conn.SetWriteDeadline(time.Now().Add(t.stallTimeout)) // If the connection is closed, the write says so.
	return n, err
}

func (t *transfer) Close() error {
	defer t.cancel()
	return t.archive.Close()
}
