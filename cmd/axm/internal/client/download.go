package client

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"
)

// Download writes a body to file, and fails unless it has the SHA-256 that is given in hexadecimal.
// It may take any time, but not stall. report hears how many bytes have come.
func (c *Client) Download(ctx context.Context, path, checksum string, file io.Writer, report func(done int64)) error {
	watched, cancel := context.WithCancel(ctx)
	defer cancel()
	watchdog := time.AfterFunc(answerTimeout, cancel)
	defer watchdog.Stop()

	hash, done := sha256.New(), int64(0)
	err := c.exchange(watched, Request{Method: http.MethodGet, Path: path, NoTimeout: true}, func(response *http.Response) error {
		for chunk := make([]byte, 256<<10); ; {
			watchdog.Reset(answerTimeout)
			size, readErr := response.Body.Read(chunk)
			watchdog.Stop() // A slow file is no stall.
			if _, err := io.MultiWriter(file, hash).Write(chunk[:size]); err != nil {
				return err
			}
			done += int64(size)
			report(done)
			if errors.Is(readErr, io.EOF) {
				return nil
			}
			if readErr != nil {
				return fmt.Errorf("the download broke off after %d bytes: %w", done, readErr)
			}
		}
	})
	switch {
	case err != nil && watched.Err() != nil && ctx.Err() == nil:
		return &UnreachableError{URL: c.URL(), Cause: fmt.Errorf("it sent nothing for %s", answerTimeout)}
	case err == nil && hex.EncodeToString(hash.Sum(nil)) != checksum:
		return errors.New("the download does not have the checksum of the backup")
	}
	return err
}
