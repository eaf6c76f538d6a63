package clusters

import (
	"cmp"
	"crypto/sha256"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"axiomdb/internal/atomicfile"
	"axiomdb/internal/pg/pgurl"
)

const (
	verifyFull, verifyCA = "verify-full", "verify-ca"

	// systemAuthorities is the sslrootcert that names no file.
	systemAuthorities = "system"
)

// ReadAuthority returns the certificates in PEM text, without what lies between them.
func ReadAuthority(text string) (string, error) {
	var certificates []byte
	for block, rest := pem.Decode([]byte(text)); block != nil; block, rest = pem.Decode(rest) {
		if block.Type != "CERTIFICATE" {
			return "", errors.New("it holds something other than certificates, perhaps a private key: give only the CA's certificate")
		}
		if _, err := x509.ParseCertificate(block.Bytes); err != nil {
			return "", fmt.Errorf("a certificate in it is damaged: %w", err)
		}
		certificates = append(certificates, pem.EncodeToMemory(block)...)
	}
	if read := strings.Count(string(certificates), "-----BEGIN"); text != "" && (read == 0 || read != strings.Count(text, "-----BEGIN")) {
		return "", errors.New("it must be the whole text of a PEM file, from -----BEGIN CERTIFICATE----- on")
	}
	return string(certificates), nil
}

// WithAuthority returns a URL that trusts the certificates in pem, which it keeps in dir, or else the system's.
func WithAuthority(adminURL, pem, dir string) (string, error) {
	if pem == "" {
		return WithSystemAuthorities(adminURL), nil
	}
	if dir == "" {
		return "", errors.New("this program has no folder for the cluster's CA certificate")
	}
	// Named by content, so a new certificate makes a new URL.
	digest := sha256.Sum256([]byte(pem))
	path := filepath.Join(dir, fmt.Sprintf("cluster-ca-%x.crt", digest[:8]))
	if !exists(path) {
		if err := atomicfile.Write(path, []byte(pem), 0o644); err != nil {
			return "", err
		}
	}
	return withParameter(adminURL, "sslrootcert", path), nil
}

// WithSystemAuthorities names the system's file where pgx would use the system's authorities by
// itself. libpq does not, and before version 16 it takes sslrootcert=system for a file's name.
func WithSystemAuthorities(adminURL string) string {
	a, err := ParseAddress(adminURL)
	if err != nil || a.SSLMode() != verifyFull {
		return adminURL
	}
	home, _ := os.UserHomeDir()
	hasOwn := a["sslrootcert"] != "" || os.Getenv("PGSSLROOTCERT") != "" || exists(filepath.Join(home, ".postgresql", "root.crt"))
	if hasOwn && a["sslrootcert"] != systemAuthorities {
		return adminURL
	}
	for _, bundle := range []string{
		os.Getenv("SSL_CERT_FILE"), "/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt", "/etc/ssl/ca-bundle.pem", "/etc/ssl/cert.pem",
	} {
		if exists(bundle) {
			return withParameter(withParameter(adminURL, "sslmode", verifyFull), "sslrootcert", bundle)
		}
	}
	return adminURL
}

// withParameter relies on the last of equal parameters to count.
func withParameter(adminURL, key, value string) string {
	separator := "?"
	if strings.Contains(adminURL, "?") {
		separator = "&"
	}
	return strings.TrimSuffix(adminURL, "&") + separator + key + "=" + escape(value)
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// Verified holds the URL of the catalog or the default cluster to the rule of registered clusters:
// a remote server is verified, by verify-full if the URL names no mode. Unlike theirs, the URL may name
// files and leave settings to the environment.
func Verified(url string) (string, error) {
	a, err := ParseAddress(url)
	if err != nil {
		return "", err
	}
	if config, err := pgconn.ParseConfig(url); err == nil { // It knows PGHOST and service files.
		var hosts []string
		for _, host := range pgurl.Hosts(config) {
			hosts = append(hosts, host.Name)
		}
		a["host"] = strings.Join(hosts, ",")
	}
	ownAuthority := !slices.Contains([]string{"", systemAuthorities}, cmp.Or(a["sslrootcert"], os.Getenv("PGSSLROOTCERT")))
	switch {
	case !a.remote():
		return url, nil
	case a["sslmode"] == "":
		return withParameter(url, "sslmode", verifyFull), nil
	case a.SSLMode() == verifyCA && !ownAuthority:
		return "", errors.New("sslmode=verify-ca needs sslrootcert with your own CA's file: anyone can get some certificate from a public authority")
	case !a.verifies():
		return "", errors.New("its sslmode does not verify the remote server: write sslmode=verify-full, and add sslrootcert=FILE if the CA is your own")
	}
	return url, nil
}
