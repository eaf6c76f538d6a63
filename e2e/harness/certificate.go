package harness

import (
	"crypto/tls"
	"crypto/x509"
	"net"
	"path/filepath"
	"testing"

	"axiomdb/e2e/testcert"
)

// Certificate is a pair of files for --tls-cert and --tls-key, valid for loopback.
type Certificate struct {
	CertFile, KeyFile, CAFile string
	Leaf                      *x509.Certificate
}

// NewCertificate makes a certificate under an authority of its own.
func NewCertificate(t testing.TB) Certificate {
	t.Helper()
	dir := t.TempDir()
	leaf, err := testcert.Write(dir)
	if err != nil {
		t.Fatal(err)
	}
	return Certificate{
		CertFile: filepath.Join(dir, "server.crt"),
		KeyFile:  filepath.Join(dir, "server.key"),
		CAFile:   filepath.Join(dir, "ca.crt"),
		Leaf:     leaf,
	}
}

// ReplaceWith overwrites c's two files with next's.
func (c Certificate) ReplaceWith(t testing.TB, next Certificate) {
	t.Helper()
	WriteFile(t, c.CertFile, ReadFile(t, next.CertFile))
	WriteFile(t, c.KeyFile, ReadFile(t, next.KeyFile))
}

// ServedCertificate returns, unverified, the certificate that a port of the gateway presents.
func ServedCertificate(t testing.TB, addr string) *x509.Certificate {
	t.Helper()
	conn, err := tls.DialWithDialer(&net.Dialer{Timeout: Timeout}, "tcp", addr, &tls.Config{InsecureSkipVerify: true, NextProtos: []string{"postgresql"}})
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	return conn.ConnectionState().PeerCertificates[0]
}
