package certs

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"slices"
	"time"

	"axiomdb/internal/atomicfile"
)

// CAFile is the name of the authority's certificate, which clients trust.
const CAFile = "ca.crt"

const (
	caKeyFile      = "ca.key"
	serverCertFile = "server.crt"
	serverKeyFile  = "server.key"

	day            = 24 * time.Hour
	caLifetime     = 20 * 365 * day
	serverLifetime = 365 * day
	renewalMargin  = 30 * day
	clockSkew      = day // Validity starts this much earlier, for clients whose clocks are behind.
	renewInterval  = time.Hour

	maxCommonName = 64
)

// Generate serves a certificate for host and loopback, signed by an authority
// kept in dir. Both are created on first use and renewed before they expire.
func Generate(dir, host string, logger *slog.Logger) (*Store, error) {
	return open(generator{dir: dir, host: host}, renewInterval, logger, time.Now())
}

type generator struct{ dir, host string }

func (g generator) load(now time.Time) (*bundle, error) {
	ca, err := g.authority(now)
	if err != nil {
		return nil, fmt.Errorf("load the certificate authority: %w", err)
	}
	server, err := g.readPair(serverCertFile, serverKeyFile)
	// Nobody trusts the server's certificate itself, so whatever is wrong with it, a new one will do.
	if err != nil || !g.suits(server.Leaf, ca.Leaf, now) {
		if server, err = g.issue(ca, now); err != nil {
			return nil, fmt.Errorf("issue a certificate for %s: %w", g.host, err)
		}
	}
	return &bundle{certificate: server, caPEM: encodeCertificate(ca.Leaf.Raw)}, nil
}

func (g generator) authority(now time.Time) (*tls.Certificate, error) {
	key, err := g.authorityKey()
	if err != nil {
		return nil, err
	}
	ca, err := g.readPair(CAFile, caKeyFile)
	if err == nil && lasts(ca.Leaf, now, serverLifetime) {
		return ca, nil
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w: delete %s to have it made anew from its key", err, g.join(CAFile))
	}
	// With the same key and name, the copies that clients hold go on working.
	public, err := x509.MarshalPKIXPublicKey(&key.PublicKey)
	if err != nil {
		return nil, err
	}
	fingerprint := sha256.Sum256(public)
	template := &x509.Certificate{
		Subject:               pkix.Name{CommonName: fmt.Sprintf("AxiomDB CA %x", fingerprint[:4])},
		NotBefore:             now.Add(-clockSkew),
		NotAfter:              now.Add(caLifetime),
		KeyUsage:              x509.KeyUsageCertSign | x509.KeyUsageCRLSign,
		BasicConstraintsValid: true,
		IsCA:                  true,
		MaxPathLenZero:        true,
	}
	if err := g.sign(CAFile, template, template, key, key); err != nil {
		return nil, err
	}
	return g.readPair(CAFile, caKeyFile)
}

func (g generator) authorityKey() (*ecdsa.PrivateKey, error) {
	text, err := readPEM(g.join(caKeyFile))
	if errors.Is(err, fs.ErrNotExist) {
		if _, err := os.Lstat(g.join(CAFile)); err == nil {
			return nil, fmt.Errorf("%s is missing: put it back, or delete %s too for a new authority, which clients must then trust", g.join(caKeyFile), CAFile)
		}
		return g.newKey(caKeyFile)
	}
	if err != nil {
		return nil, err
	}
	if block, _ := pem.Decode(text); block != nil {
		parsed, _ := x509.ParsePKCS8PrivateKey(block.Bytes)
		if key, ok := parsed.(*ecdsa.PrivateKey); ok {
			return key, nil
		}
	}
	return nil, fmt.Errorf("%s holds no ECDSA key: put the original back, or delete it and %s for a new authority", g.join(caKeyFile), CAFile)
}

func (g generator) suits(server, ca *x509.Certificate, now time.Time) bool {
	want := g.template(now)
	return lasts(server, now, renewalMargin) && server.CheckSignatureFrom(ca) == nil &&
		slices.Equal(server.DNSNames, want.DNSNames) && slices.EqualFunc(server.IPAddresses, want.IPAddresses, net.IP.Equal)
}

func lasts(certificate *x509.Certificate, now time.Time, margin time.Duration) bool {
	return !now.Before(certificate.NotBefore) && now.Add(margin).Before(certificate.NotAfter)
}

func (g generator) template(now time.Time) *x509.Certificate {
	template := &x509.Certificate{
		Subject:               pkix.Name{Organization: []string{"AxiomDB"}},
		NotBefore:             now.Add(-clockSkew),
		NotAfter:              now.Add(serverLifetime),
		KeyUsage:              x509.KeyUsageDigitalSignature,
		ExtKeyUsage:           []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
		BasicConstraintsValid: true,
	}
	// libpq before version 15 looks for an IP address only here.
	if len(g.host) <= maxCommonName {
		template.Subject.CommonName = g.host
	}
	hosts := []string{"localhost", "127.0.0.1", "::1"}
	if !slices.Contains(hosts, g.host) {
		hosts = append(hosts, g.host)
	}
	for _, host := range hosts {
		if ip := net.ParseIP(host); ip != nil {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else {
			template.DNSNames = append(template.DNSNames, host)
		}
	}
	return template
}

func (g generator) issue(ca *tls.Certificate, now time.Time) (*tls.Certificate, error) {
	key, err := g.newKey(serverKeyFile)
	if err != nil {
		return nil, err
	}
	if err := g.sign(serverCertFile, g.template(now), ca.Leaf, key, ca.PrivateKey); err != nil {
		return nil, err
	}
	return g.readPair(serverCertFile, serverKeyFile)
}

func (g generator) newKey(name string) (*ecdsa.PrivateKey, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	text, err := encodeKey(key)
	if err != nil {
		return nil, err
	}
	return key, atomicfile.Write(g.join(name), text, 0o600)
}

func (g generator) sign(name string, template, issuer *x509.Certificate, key *ecdsa.PrivateKey, issuerKey any) error {
	der, err := x509.CreateCertificate(rand.Reader, template, issuer, &key.PublicKey, issuerKey)
	if err != nil {
		return err
	}
	return atomicfile.Write(g.join(name), encodeCertificate(der), 0o644)
}

func (g generator) readPair(certName, keyName string) (*tls.Certificate, error) {
	pair, err := tls.LoadX509KeyPair(g.join(certName), g.join(keyName))
	return &pair, err
}

func (g generator) join(name string) string { return filepath.Join(g.dir, name) }

func encodeCertificate(der []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})
}
