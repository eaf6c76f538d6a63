// Package testcert makes TLS certificates for the servers that tests and benchmarks start.
package testcert

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"net"
	"os"
	"path/filepath"
	"time"
)

// Write puts server.crt and server.key, which are valid for loopback, into dir,
// with the ca.crt and ca.key of a new authority. It returns the server's certificate.
func Write(dir string) (*x509.Certificate, error) {
	caKey, caErr := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err := errors.Join(caErr, err); err != nil {
		return nil, err
	}
	from, until := time.Now().AddDate(0, 0, -1), time.Now().AddDate(10, 0, 0) // axiomd would renew an authority that ends sooner.
	ca := &x509.Certificate{
		Subject: pkix.Name{CommonName: "Test CA " + rand.Text()}, NotBefore: from, NotAfter: until,
		KeyUsage: x509.KeyUsageCertSign, BasicConstraintsValid: true, IsCA: true,
	}
	server := &x509.Certificate{
		Subject: pkix.Name{CommonName: "localhost"}, NotBefore: from, NotAfter: until,
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
		DNSNames: []string{"localhost"}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1), net.IPv6loopback},
	}
	caDER, caErr := x509.CreateCertificate(rand.Reader, ca, ca, &caKey.PublicKey, caKey)
	serverDER, serverErr := x509.CreateCertificate(rand.Reader, server, ca, &key.PublicKey, caKey)
	caKeyDER, caKeyErr := x509.MarshalPKCS8PrivateKey(caKey)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	write := func(name, kind string, der []byte, mode os.FileMode) error {
		return os.WriteFile(filepath.Join(dir, name), pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), mode)
	}
	err = errors.Join(caErr, serverErr, caKeyErr, err,
		write("ca.key", "PRIVATE KEY", caKeyDER, 0o600),
		write("ca.crt", "CERTIFICATE", caDER, 0o644),
		write("server.crt", "CERTIFICATE", serverDER, 0o644),
		write("server.key", "PRIVATE KEY", keyDER, 0o600))
	if err != nil {
		return nil, err
	}
	return x509.ParseCertificate(serverDER)
}
