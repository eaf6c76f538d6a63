package clusters

import (
	"fmt"
	"strings"
	"testing"

	"axiomdb/internal/catalog/db"
	"axiomdb/internal/secrets"
)

func TestARemoteServerOfAFlagIsVerified(t *testing.T) {
	const login = "postgresql://admin:s3cret@"
	for given, want := range map[string]string{
		"localhost/db": "localhost/db",
		"127.0.0.1,[::1]:5433/db?sslmode=disable":             "127.0.0.1,[::1]:5433/db?sslmode=disable",
		"/db?host=/run/postgresql":                            "/db?host=/run/postgresql",
		"pg.example/db":                                       "pg.example/db?sslmode=verify-full",
		"localhost/db?host=pg.example":                        "localhost/db?host=pg.example&sslmode=verify-full",
		"pg.example/db?sslmode=verify-full":                   "pg.example/db?sslmode=verify-full",
		"pg.example/db?sslmode=verify-ca&sslrootcert=/ca.crt": "pg.example/db?sslmode=verify-ca&sslrootcert=/ca.crt",
	} {
		if got, err := Verified(login + given); err != nil || got != login+want {
			t.Errorf("%s gives %s, %v", given, got, err)
		}
	}
	t.Setenv("PGHOST", "pg.example")
	for given, want := range map[string]string{
		"pg.example/db?sslmode=require":                     "does not verify",
		"pg.example/db?sslmode=verify-full&sslmode=prefer":  "does not verify",
		"localhost,pg.example/db?sslmode=disable":           "does not verify",
		"/db?sslmode=require":                               "does not verify",
		"pg.example/db?sslmode=require&sslrootcert=/ca.crt": "does not verify",
		"pg.example/db?sslmode=verify-ca":                   "needs sslrootcert",
	} {
		if _, err := Verified(login + given); !strings.Contains(fmt.Sprint(err), want) || strings.Contains(fmt.Sprint(err), "s3cret") {
			t.Errorf("%s gives %v, want %q", given, err, want)
		}
	}
}

func TestAnUnverifiedURLThatWasRecordedIsNotUsed(t *testing.T) {
	key, err := secrets.ParseMasterKey(secrets.GenerateMasterKey())
	if err != nil {
		t.Fatal(err)
	}
	registry := Registry{Key: key}
	recorded := func(url string) db.Cluster {
		return db.Cluster{ID: "cl_default", IsDefault: true, SealedURL: SealURL(registry.Key, "cl_default", url)}
	}
	if url, err := registry.urlOf(recorded("postgresql://a:b@pg.example/db?sslmode=require")); !strings.Contains(fmt.Sprint(err), "--cluster-url") {
		t.Errorf("got %s, %v", url, err)
	}
	if url, err := registry.urlOf(recorded("postgresql://a:b@pg.example/db")); err != nil || !strings.Contains(url, "sslmode=verify-full") {
		t.Errorf("got %s, %v", url, err)
	}
}
