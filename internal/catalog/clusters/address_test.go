package clusters

import (
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"axiomdb/internal/atomicfile"
	"axiomdb/internal/pg/pgurl"
)

func TestAdmittedURLsVerifyRemoteHostsWhateverTheEnvironmentSays(t *testing.T) {
	for name, value := range map[string]string{"PGSSLMODE": "disable", "PGPORT": "1", "PGDATABASE": "other", "PGHOST": "other"} {
		t.Setenv(name, value)
	}
	type hosts = []pgurl.Host
	at := func(name string, port uint16) pgurl.Host { return pgurl.Host{Name: name, Port: port} }
	for _, c := range []struct {
		rest, sslmode string
		hasAuthority  bool
		hosts         hosts
	}{
		{"pg1", "verify-full", false, hosts{at("pg1", 5432)}},
		{"pg1:1,[2001:db8::1],127.0.0.1:3/?", "verify-full", false, hosts{at("pg1", 1), at("2001:db8::1", 5432), at("127.0.0.1", 3)}},
		{"localhost?host=pg1,pg2&port=7&", "verify-full", false, hosts{at("pg1", 7), at("pg2", 7)}},
		{"localhost.example.com?target_session_attrs=standby", "verify-full", false, hosts{at("localhost.example.com", 5432)}},
		{"localhost?sslrootcert=system", "verify-full", false, hosts{at("localhost", 5432)}},
		{"localhost", "verify-full", true, hosts{at("localhost", 5432)}},
		{"pg1?sslmode=verify-ca", "verify-ca", true, hosts{at("pg1", 5432)}},
		{"[::1]:9", "prefer", false, hosts{at("::1", 9)}},
		{"%2Frun%2Fa%20b?sslmode=disable", "disable", false, hosts{at("/run/a b", 5432)}},
	} {
		admitted, err := Admit("postgres://admin:a+b%20%40%2F&=@"+c.rest, c.hasAuthority)
		if err != nil {
			t.Errorf("%s: %v", c.rest, err)
			continue
		}
		config, err := pgconn.ParseConfig(admitted)
		if err != nil {
			t.Fatal(err)
		}
		if !reflect.DeepEqual(pgurl.Hosts(config), c.hosts) || config.Password != "a+b @/&=" || config.Database != "postgres" ||
			config.ValidateConnect != nil || !strings.Contains(admitted, "&sslmode="+c.sslmode+"&") {
			t.Errorf("%s became %s", c.rest, admitted)
		}
		if again, err := Admit(admitted, c.hasAuthority); again != admitted {
			t.Errorf("%s became %s the second time: %v", admitted, again, err)
		}
	}
}

func TestRefusedURLsNameTheCauseAndNotThePassword(t *testing.T) {
	const login = "postgresql://admin:hunter2@"
	for url, cause := range map[string]string{
		"host=pg1 password=hunter2":                      "must start with",
		"postgresql://admin@pg1":                         "its password",
		"postgresql://admin:hunter2/x@pg1":               "%2F",
		"postgresql://admin:x@hunter2@pg1":               "%40",
		"postgresql://admin:hunter2%@pg1":                "%25",
		"postgresql://admin:hunter2%00@pg1":              "malformed",
		login + "/postgres":                              "needs a host",
		login + "pg1,":                                   "needs a host",
		login + "::1":                                    "needs a host",
		login + "pg1:65536":                              "port from 1",
		login + "a,b,c?port=1,2":                         "2 ports for 3 hosts",
		login + "a,b,c,d,e,f,g,h,i":                      "the most is 8",
		login + "pg1,pg1:5432":                           "twice",
		login + "pg1?sslmode=require":                    "does not verify",
		login + "localhost,pg1?sslmode=prefer":           "does not verify",
		login + "localhost?host=pg1&sslmode=disable":     "does not verify",
		login + "pg1?sslmode=verify-full&sslmode=allow":  "does not verify",
		login + "pg1?sslmode=verify-ca":                  "needs ca_certificate",
		login + "pg1?sslrootcert=/etc/ca.crt":            "as ca_certificate",
		login + "pg1?ssl=true":                           `parameter "ssl"`,
		login + "pg1?sslmod%65=disable":                  "parameter",
		login + "localhost?hostaddr=192.0.2.1":           `parameter "hostaddr"`,
		login + "pg1?passfile=/etc/pgpass":               `parameter "passfile"`,
		login + "pg1?sslpassword=hunter2":                `parameter "sslpassword"`,
		login + "localhost?sslrootcert=system&sslmode=a": "does not verify",
	} {
		if _, err := Admit(url, false); err == nil || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v, want %q", url, err, cause)
		}
	}
}

func TestLibpqIsGivenTheSystemsAuthoritiesAsAFile(t *testing.T) {
	bundle := filepath.Join(t.TempDir(), "bundle.pem")
	if err := atomicfile.Write(bundle, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	t.Setenv("SSL_CERT_FILE", bundle)
	t.Setenv("HOME", t.TempDir())
	t.Setenv("PGSSLROOTCERT", "")
	for query, want := range map[string]string{
		"sslmode=verify-full": bundle, "sslrootcert=system": bundle, "sslmode=verify-full&sslrootcert=own.crt": "own.crt", "sslmode=require": "",
	} {
		if a, _ := ParseAddress(WithSystemAuthorities("postgresql://pg1?" + query)); a["sslrootcert"] != want || want != "" && a["sslmode"] != verifyFull {
			t.Errorf("%s became %v", query, a)
		}
	}
}
