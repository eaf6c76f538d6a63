package certs

import (
	"bytes"
	"crypto/tls"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"time"
)

const (
	reloadInterval = time.Second
	maxPEMSize     = 1 << 20
)

// FromFiles serves the operator's certificate chain and key, and follows changes
// to the files. It warns of a certificate that clients of host would refuse.
func FromFiles(certFile, keyFile, host string, logger *slog.Logger) (*Store, error) {
	return open(&files{certFile: certFile, keyFile: keyFile, host: host, logger: logger}, reloadInterval, logger, time.Now())
}

// files compares content, since times and sizes miss swapped links and quick rewrites.
type files struct {
	certFile, keyFile, host string
	logger                  *slog.Logger

	certPEM, keyPEM []byte
	loaded          *bundle
	warnedOfTime    bool
}

func (f *files) load(now time.Time) (*bundle, error) {
	certPEM, err := readPEM(f.certFile)
	if err != nil {
		return nil, fmt.Errorf("read the TLS certificate: %w", err)
	}
	keyPEM, err := readPEM(f.keyFile)
	if err != nil {
		return nil, fmt.Errorf("read the TLS key: %w", err)
	}
	if f.loaded == nil || !bytes.Equal(certPEM, f.certPEM) || !bytes.Equal(keyPEM, f.keyPEM) {
		certificate, err := parsePair(certPEM, keyPEM)
		if err != nil {
			return nil, fmt.Errorf("load the TLS certificate %s with the key %s: %w", f.certFile, f.keyFile, err)
		}
		f.certPEM, f.keyPEM, f.loaded, f.warnedOfTime = certPEM, keyPEM, &bundle{certificate: certificate}, false
		if certificate.Leaf.VerifyHostname(f.host) != nil {
			f.logger.Warn("the TLS certificate does not name the public host; clients that verify it will refuse", "public_host", f.host)
		}
	}
	if leaf := f.loaded.certificate.Leaf; !f.warnedOfTime && (now.After(leaf.NotAfter) || now.Before(leaf.NotBefore)) {
		f.warnedOfTime = true
		f.logger.Warn("the TLS certificate is not valid now; clients that verify it will refuse", "from", leaf.NotBefore, "until", leaf.NotAfter)
	}
	return f.loaded, nil
}

func parsePair(certPEM, keyPEM []byte) (*tls.Certificate, error) {
	// The library would serve a half-written chain without its last certificates.
	rest := certPEM
	for block := (&pem.Block{}); block != nil; {
		block, rest = pem.Decode(rest)
	}
	if bytes.Contains(rest, []byte("-----BEGIN")) {
		return nil, errors.New("the chain ends in the middle of a certificate")
	}
	certificate, err := tls.X509KeyPair(certPEM, keyPEM)
	return &certificate, err
}

func readPEM(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(file, maxPEMSize+1))
	if len(text) > maxPEMSize {
		return nil, fmt.Errorf("%s is larger than %d bytes", path, maxPEMSize)
	}
	return bytes.TrimPrefix(text, []byte("\ufeff")), err
}
