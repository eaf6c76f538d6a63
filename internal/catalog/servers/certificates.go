package servers

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"fmt"
	"math/big"
	"strconv"
	"strings"
	"time"

	"axiomdb/internal/secrets"
)

// Whoever has the master key can make both sides' certificates, so none is stored and none expires.
// They are checked as of this time, whatever the clocks say.
func certificateTime() time.Time { return time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC) }

// serverName is what a client asks for in TLS. A host's certificate covers the names in its own folder's domain.
func serverName(serverID string, wake Wake, folderID string) string {
	return fmt.Sprintf("%d-%s.%s", wake, serverID, domainOf(folderID))
}

func parseServerName(name string) (serverID string, wake Wake, ok bool) {
	label, _, _ := strings.Cut(name, ".")
	digit, serverID, _ := strings.Cut(label, "-")
	number, err := strconv.Atoi(digit)
	return serverID, Wake(number), err == nil && serverID != "" && Wake(number) <= MayWake
}

// domainOf hashes the id, which need not be fit for a name.
func domainOf(folderID string) string {
	sum := sha256.Sum256([]byte(folderID))
	return fmt.Sprintf("%x.axiomdb.invalid", sum[:16])
}

func hostTLS(key *secrets.MasterKey, folderID string) (*tls.Config, error) {
	return mutualTLS(key, "host "+folderID, x509.ExtKeyUsageServerAuth, "*."+domainOf(folderID))
}

func clientTLS(key *secrets.MasterKey) (*tls.Config, error) {
	return mutualTLS(key, "client", x509.ExtKeyUsageClientAuth)
}

// mutualTLS presents holder's certificate, and trusts only those of the same master key.
func mutualTLS(key *secrets.MasterKey, holder string, usage x509.ExtKeyUsage, names ...string) (*tls.Config, error) {
	authority, err := issue(key, "authority", &x509.Certificate{IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign}, nil)
	if err != nil {
		return nil, err
	}
	own, err := issue(key, holder, &x509.Certificate{KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{usage}, DNSNames: names}, authority)
	if err != nil {
		return nil, err
	}
	trusted := x509.NewCertPool()
	trusted.AddCert(authority.Leaf)
	return &tls.Config{
		MinVersion: tls.VersionTLS13, Time: certificateTime, SessionTicketsDisabled: true, Certificates: []tls.Certificate{*own},
		RootCAs: trusted, ClientCAs: trusted, ClientAuth: tls.RequireAndVerifyClientCert,
	}, nil
}

// issue completes the template. Without an issuer, the certificate signs itself.
func issue(key *secrets.MasterKey, holder string, template *x509.Certificate, issuer *tls.Certificate) (*tls.Certificate, error) {
	private := ed25519.NewKeyFromSeed(key.HostPortSeed(holder))
	template.Subject, template.SerialNumber = pkix.Name{CommonName: "AxiomDB " + holder}, big.NewInt(1)
	template.NotBefore, template.NotAfter = certificateTime().Add(-time.Hour), certificateTime().Add(time.Hour)
	if issuer == nil {
		issuer = &tls.Certificate{Leaf: template, PrivateKey: private}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, issuer.Leaf, private.Public(), issuer.PrivateKey)
	if err != nil {
		return nil, fmt.Errorf("make the certificate of the %s: %w", holder, err)
	}
	leaf, err := x509.ParseCertificate(der)
	return &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: private, Leaf: leaf}, err
}
