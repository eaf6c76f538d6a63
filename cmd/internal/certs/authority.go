package certs

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"axiomdb/internal/atomicfile"
)

// Authority is a generated authority's certificate and key, as PEM, on their way between folders.
type Authority []byte

// AuthorityIn returns the authority kept in dir, which it creates if there is none.
func AuthorityIn(dir string) (Authority, error) {
	ca, err := generator{dir: dir}.authority(time.Now())
	if err != nil {
		return nil, fmt.Errorf("load the certificate authority: %w", err)
	}
	key, err := encodeKey(ca.PrivateKey)
	return slices.Concat(encodeCertificate(ca.Leaf.Raw), key), err
}

// HasAuthority reports whether dir holds any part of an authority.
func HasAuthority(dir string) bool { return exists(dir, caKeyFile) || exists(dir, CAFile) }

// HasIssued reports whether a certificate has been generated in dir.
func HasIssued(dir string) bool { return exists(dir, serverCertFile) }

func exists(dir, name string) bool {
	_, err := os.Lstat(filepath.Join(dir, name))
	return !errors.Is(err, fs.ErrNotExist)
}

// Install makes a the authority of dir.
func (a Authority) Install(dir string) error {
	ca, err := tls.X509KeyPair(a, a)
	if err != nil {
		return fmt.Errorf("read the certificate authority: %w", err)
	}
	key, err := encodeKey(ca.PrivateKey)
	if err != nil {
		return err
	}
	// The key comes first, since the certificate can be made from it.
	if err := atomicfile.Write(filepath.Join(dir, caKeyFile), key, 0o600); err != nil {
		return err
	}
	return atomicfile.Write(filepath.Join(dir, CAFile), encodeCertificate(ca.Leaf.Raw), 0o644)
}

// Same reports whether clients that trust one trust the other: a renewed authority keeps its key.
func (a Authority) Same(other Authority) bool {
	_, key := pem.Decode(a)
	_, otherKey := pem.Decode(other)
	return bytes.Equal(key, otherKey)
}

func encodeKey(key any) ([]byte, error) {
	der, err := x509.MarshalPKCS8PrivateKey(key)
	return pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), err
}
