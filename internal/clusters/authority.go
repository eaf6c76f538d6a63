package clusters

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"axiomdb/internal/atomicfile"
)

// WithAuthority returns a URL that trusts the certificates in pem, which it keeps in dir. An empty pem changes nothing.
func WithAuthority(adminURL, pem, dir string) (string, error) {
	if pem == "" {
		return adminURL, nil
	}
	if dir == "" {
		return "", errors.New("this program has no folder for the cluster's CA certificate")
	}
	// Named by content, so a new certificate makes a new URL.
	digest := sha256.Sum256([]byte(pem))
	path := filepath.Join(dir, fmt.Sprintf("cluster-ca-%x.crt", digest[:8]))
	if _, err := os.Stat(path); err != nil {
		if err := atomicfile.Write(path, []byte(pem), 0o644); err != nil {
			return "", err
		}
	}
	separator := "?"
	if strings.Contains(adminURL, "?") {
		separator = "&"
	}
	// libpq does not read + as a space.
	return adminURL + separator + "sslrootcert=" + strings.ReplaceAll(url.QueryEscape(path), "+", "%20"), nil
}
