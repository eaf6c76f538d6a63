package certs

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/x509"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func generate(t *testing.T, dir, host string) *Store {
	t.Helper()
	store, err := Generate(dir, host, slog.New(slog.DiscardHandler))
	must(t, err)
	return store
}

func verify(store *Store, trusted []byte, host string, at time.Time) error {
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(trusted)
	_, err := store.Certificate().Leaf.Verify(x509.VerifyOptions{Roots: roots, DNSName: host, CurrentTime: at})
	return err
}

func TestCertificateFollowsThePublicHostUnderOneAuthority(t *testing.T) {
	dir := t.TempDir()
	trusted := generate(t, dir, "localhost").CA()
	previous := "old.example.com"
	for _, host := range []string{"db.example.com", "2001:db8::1", "192.0.2.1", strings.Repeat("long.", 30) + "example"} {
		store := generate(t, dir, host)
		for _, name := range []string{host, "localhost", "127.0.0.1", "::1"} {
			must(t, verify(store, trusted, name, time.Now()))
		}
		if verify(store, trusted, previous, time.Now()) == nil {
			t.Errorf("the certificate for %s is valid for %s", host, previous)
		}
		leaf := store.Certificate().Leaf
		if leaf.PublicKey.(*ecdsa.PublicKey).Curve != elliptic.P256() || !generate(t, dir, host).Certificate().Leaf.Equal(leaf) {
			t.Errorf("the certificate for %s is not P-256, or changed without cause", host)
		}
		previous = host
	}
}

func TestCertificatesAreRenewedBeforeTheyExpire(t *testing.T) {
	store := generate(t, t.TempDir(), "localhost")
	trusted, first := store.CA(), store.Certificate().Leaf
	store.refresh(first.NotAfter.Add(-2 * renewalMargin))
	if !store.Certificate().Leaf.Equal(first) {
		t.Error("it was renewed early")
	}
	store.refresh(first.NotAfter.Add(-renewalMargin + day))
	must(t, verify(store, trusted, "localhost", first.NotAfter.Add(day)))

	late := time.Now().Add(caLifetime - 100*day)
	store.refresh(late)
	must(t, verify(store, trusted, "localhost", late))
	must(t, verify(store, store.CA(), "localhost", late.Add(200*day)))
}

func TestOnlyTheAuthoritysKeyCannotBeMadeAnew(t *testing.T) {
	dir := t.TempDir()
	trusted := generate(t, dir, "localhost").CA()
	for _, name := range []string{CAFile, serverCertFile, serverKeyFile} {
		must(t, os.Remove(filepath.Join(dir, name)))
		must(t, verify(generate(t, dir, "localhost"), trusted, "localhost", time.Now()))
	}
	must(t, os.Remove(filepath.Join(dir, caKeyFile)))
	if _, err := Generate(dir, "localhost", nil); !strings.Contains(fmt.Sprint(err), "ca.key is missing") {
		t.Errorf("without the key: %v", err)
	}
}

func TestBrokenFilesKeepThePreviousCertificate(t *testing.T) {
	dir, nextDir := t.TempDir(), t.TempDir()
	first, next := generate(t, dir, "localhost"), generate(t, nextDir, "localhost")
	certFile, keyFile := filepath.Join(dir, serverCertFile), filepath.Join(dir, serverKeyFile)
	var logs bytes.Buffer
	store, err := FromFiles(certFile, keyFile, "db.example.com", slog.New(slog.NewTextHandler(&logs, nil)))
	must(t, err)
	if store.CA() != nil || !strings.Contains(logs.String(), "does not name the public host") {
		t.Errorf("CA %s, log %s", store.CA(), &logs)
	}

	nextCert := encodeCertificate(next.Certificate().Leaf.Raw)
	for cause, damage := range map[string]func() error{
		"does not match": func() error { return os.WriteFile(certFile, nextCert, 0o600) },
		"in the middle": func() error {
			return os.WriteFile(certFile, append(encodeCertificate(first.Certificate().Leaf.Raw), first.CA()[:99]...), 0o600)
		},
		"larger than 1048576": func() error { return os.WriteFile(certFile, make([]byte, 2*maxPEMSize), 0o600) },
		"no such file":        func() error { return os.Remove(certFile) },
	} {
		must(t, damage())
		store.refresh(time.Now())
		store.refresh(time.Now())
		if !store.Certificate().Leaf.Equal(first.Certificate().Leaf) || strings.Count(logs.String(), cause) != 1 {
			t.Errorf("%s: the certificate changed, or the log does not say so once:\n%s", cause, &logs)
		}
	}

	must(t, os.WriteFile(certFile, append([]byte("\ufeff"), bytes.ReplaceAll(nextCert, []byte("\n"), []byte("\r\n"))...), 0o600))
	must(t, os.Rename(filepath.Join(nextDir, serverKeyFile), keyFile))
	store.refresh(time.Now().Add(2 * serverLifetime))
	if !store.Certificate().Leaf.Equal(next.Certificate().Leaf) || !strings.Contains(logs.String(), "not valid now") {
		t.Errorf("the new pair is not served, or its expiry not reported:\n%s", &logs)
	}
}
