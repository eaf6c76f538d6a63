package api

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"os"
	"testing"
	"testing/synctest"
	"time"
)

// startTransfer sends what is written to archive to client, as the server does.
func startTransfer(t *testing.T) (archive *io.PipeWriter, client io.Reader, done <-chan error) {
	content, archive := io.Pipe()
	server, clientEnd := net.Pipe()
	_ = server.SetWriteDeadline(time.Now().Add(writeTimeout))
	body := &transfer{
		archive: content, cancel: func() { _ = archive.CloseWithError(context.Canceled) },
		conn: server, stallTimeout: writeTimeout, logger: slog.New(slog.DiscardHandler),
	}
	t.Cleanup(func() { _ = body.Close() })
	result := make(chan error, 1)
	go func() {
		_, err := io.Copy(server, body)
		result <- err
	}()
	return archive, clientEnd, result
}

func TestADownloadOutlastsTheWriteTimeoutUntilEitherSideStalls(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		archive, client, done := startTransfer(t)
		for range 100 {
			time.Sleep(writeTimeout - time.Second)
			_, _ = archive.Write([]byte{0})
			time.Sleep(writeTimeout - time.Second)
			if _, err := client.Read(make([]byte, 1)); err != nil {
				t.Fatal(err)
			}
		}
		if err := <-done; !errors.Is(err, context.Canceled) {
			t.Errorf("with a store that stalls: got %v", err)
		}
		archive, _, done = startTransfer(t)
		_, _ = archive.Write([]byte{0})
		if err := <-done; !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("with a client that stalls: got %v", err)
		}
	})
}
