package clusters

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
)

const maxHosts = 8

// Address holds the settings of a URL under libpq's names. net/url cannot read a list of hosts.
type Address map[string]string

// ParseAddress quotes nothing of the URL in its errors, since any part may be a mistyped password.
func ParseAddress(text string) (Address, error) {
	scheme, rest, _ := strings.Cut(text, "://")
	if scheme != "postgresql" && scheme != "postgres" {
		return nil, errors.New("the URL must start with postgresql://")
	}
	a := Address{}
	if i := strings.IndexAny(rest, "@/"); i >= 0 && rest[i] == '@' {
		a["user"], a["password"], _ = strings.Cut(rest[:i], ":")
		rest = rest[i+1:]
	}
	rest, query, _ := strings.Cut(rest, "?")
	servers, database, _ := strings.Cut(rest, "/")
	var hosts, ports []string
	for server := range strings.SplitSeq(servers, ",") {
		host, port, err := net.SplitHostPort(server)
		if err != nil {
			host, port, _ = net.SplitHostPort(server + ":")
		}
		hosts, ports = append(hosts, host), append(ports, port)
	}
	a["host"], a["port"], a["dbname"] = strings.Join(hosts, ","), strings.Join(ports, ","), database
	malformed := strings.Contains(rest, "@")
	for pair := range strings.FieldsFuncSeq(query, func(r rune) bool { return r == '&' }) {
		key, value, isPair := strings.Cut(pair, "=")
		a[key], malformed = value, malformed || !isPair
	}
	for key, escaped := range a {
		value, err := url.PathUnescape(escaped)
		a[key], malformed = value, malformed || err != nil || strings.ContainsRune(value, 0)
	}
	if malformed {
		return nil, errors.New("the URL is malformed: in a password, write @ / ? % as %40 %2F %3F %25")
	}
	return a, nil
}

// URL writes every setting as a parameter, the one form that can hold them all.
func (a Address) URL() string {
	var pairs []string
	for _, key := range slices.Sorted(maps.Keys(a)) {
		pairs = append(pairs, key+"="+escape(a[key]))
	}
	return "postgresql://?" + strings.Join(pairs, "&")
}

// libpq does not read + as a space.
func escape(value string) string { return strings.ReplaceAll(url.QueryEscape(value), "+", "%20") }

// split returns one Address for each host.
func (a Address) split() []Address {
	ports := strings.Split(a["port"], ",")
	var singles []Address
	for i, host := range strings.Split(a["host"], ",") {
		single := maps.Clone(a)
		single["host"], single["port"] = host, cmp.Or(ports[min(i, len(ports)-1)], "5432")
		singles = append(singles, single)
	}
	return singles
}

// Hosts returns each as host:port.
func (a Address) Hosts() []string {
	var hosts []string
	for _, single := range a.split() {
		hosts = append(hosts, net.JoinHostPort(single["host"], single["port"]))
	}
	return hosts
}

// SSLMode returns the mode in force.
func (a Address) SSLMode() string {
	if a["sslrootcert"] == systemAuthorities {
		return verifyFull
	}
	return cmp.Or(a["sslmode"], "prefer")
}

func (a Address) verifies() bool { return a.SSLMode() == verifyFull || a.SSLMode() == verifyCA }

func (a Address) remote() bool {
	return slices.ContainsFunc(strings.Split(a["host"], ","), func(host string) bool {
		ip, _ := netip.ParseAddr(host)
		return host != "" && host != "localhost" && !strings.HasPrefix(host, "/") && !ip.IsLoopback()
	})
}

// Admit returns a URL in the form in which it is registered. That leaves nothing that matters to the
// environment of the program that uses it, so all reach the same server, and none lends it a password.
func Admit(text string, hasAuthority bool) (string, error) {
	a, err := ParseAddress(text)
	if err != nil {
		return "", err
	}
	if err := errors.Join(a.checkParameters(), a.settleHosts(), a.settleTLS(hasAuthority)); err != nil {
		return "", err
	}
	if a["user"] == "" || a["password"] == "" {
		return "", errors.New("the URL needs the admin role and its password, as in postgresql://admin:PASSWORD@host/postgres")
	}
	a["dbname"] = cmp.Or(a["dbname"], "postgres")
	delete(a, "target_session_attrs") // Every program follows the primary.
	return a.URL(), nil
}

func (a Address) checkParameters() error {
	known := []string{
		"host", "port", "user", "password", "dbname", "connect_timeout", "target_session_attrs",
		"sslmode", "sslrootcert", "sslcert", "sslkey", "sslsni", "sslnegotiation", "channel_binding",
	}
	for key := range a {
		if !slices.Contains(known, key) {
			return fmt.Errorf("the URL has the parameter %.40q, and may have only %s", key, strings.Join(known, ", "))
		}
	}
	return nil
}

func (a Address) settleHosts() error {
	singles := a.split()
	if len(singles) > maxHosts {
		return fmt.Errorf("the URL lists %d hosts, and the most is %d", len(singles), maxHosts)
	}
	if given := strings.Count(a["port"], ",") + 1; given > 1 && given != len(singles) {
		return fmt.Errorf("the URL has %d ports for %d hosts", given, len(singles))
	}
	var ports []string
	for _, single := range singles {
		if port, err := strconv.ParseUint(single["port"], 10, 16); err != nil || port == 0 || single["host"] == "" {
			return errors.New("each server in the URL needs a host, and may have a port from 1 to 65535, as in pg1:5432,[::1]:5433")
		}
		ports = append(ports, single["port"])
	}
	if hosts := a.Hosts(); len(slices.Compact(slices.Sorted(slices.Values(hosts)))) < len(hosts) {
		return errors.New("the URL lists a host twice")
	}
	a["port"] = strings.Join(ports, ",")
	return nil
}

func (a Address) settleTLS(hasAuthority bool) error {
	file, named := a["sslrootcert"]
	if named && (file != systemAuthorities || hasAuthority) {
		return errors.New("leave sslrootcert out of the URL, and give the file's content as ca_certificate, which reaches every machine")
	}
	delete(a, "sslrootcert")
	mustVerify := a.remote() || hasAuthority || named
	if a["sslmode"] == "" && mustVerify {
		a["sslmode"] = verifyFull
	}
	switch a["sslmode"] = a.SSLMode(); {
	case a["sslmode"] == verifyCA && !hasAuthority:
		return errors.New("sslmode=verify-ca needs ca_certificate: anyone can get some certificate from a public authority")
	case mustVerify && !a.verifies():
		return errors.New("this sslmode does not verify the server, as a remote cluster and a CA require: leave it out, and give ca_certificate if the CA is your own")
	}
	return nil
}
