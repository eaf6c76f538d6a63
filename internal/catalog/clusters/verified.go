package clusters

import (
	"cmp"
	"errors"
	"os"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"axiomdb/internal/pg/pgurl"
)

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
