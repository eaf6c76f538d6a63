package backupstore

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"hash"
	"io"
)

type digest struct {
	hash hash.Hash
	size int64
}

func newDigest() *digest { return &digest{hash: sha256.New()} }

func (d *digest) Write(p []byte) (int, error) {
	d.size += int64(len(p))
	return d.hash.Write(p)
}

func (d *digest) text() string { return hex.EncodeToString(d.hash.Sum(nil)) }

// checkedReader gives an archive's last bytes only if all of them are as they were stored.
type checkedReader struct {
	ctx     context.Context
	content io.ReadCloser
	want    Archive
	got     *digest
	err     error
}

func (r *checkedReader) Read(p []byte) (int, error) {
	if r.err == nil {
		r.err = r.ctx.Err()
	}
	if r.err != nil {
		return 0, r.err
	}
	n, err := r.content.Read(p[:min(int64(len(p)), r.want.Size-r.got.size)])
	_, _ = r.got.Write(p[:n])
	switch complete := r.got.size == r.want.Size; {
	case complete && r.got.text() == r.want.SHA256:
		r.err = io.EOF
	case complete:
		n, r.err = 0, fmt.Errorf("%w: its SHA-256 has changed", ErrDamaged)
	case err == io.EOF:
		r.err = fmt.Errorf("%w: it ends after %d of %d bytes", ErrDamaged, r.got.size, r.want.Size)
	case err != nil:
		r.err = &Error{"read the archive from", r.want.Store, err}
	}
	return n, r.err
}

func (r *checkedReader) Close() error { return r.content.Close() }
