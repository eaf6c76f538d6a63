package daemon

import (
	"io"
	"log/slog"
	"os"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"axiomdb/cmd/internal/listeners"
	"axiomdb/cmd/internal/platform"
)

func parse(env map[string]string, args ...string) (platform.Config, error) {
	return parseFor(platform.Serve, env, args...)
}

func parseFor(program platform.Program, env map[string]string, args ...string) (platform.Config, error) {
	flags := settings{Config: platform.Config{Program: program}}
	set := pflag.NewFlagSet("serve", pflag.ContinueOnError)
	flags.declare(set)
	if err := set.Parse(args); err != nil {
		return platform.Config{}, err
	}
	if err := ApplyEnvironment(set, func(name string) string { return env[name] }); err != nil {
		return platform.Config{}, err
	}
	return flags.config(set, io.Discard)
}

func TestFlagBeatsTwinBeatsDefault(t *testing.T) {
	config, err := parse(map[string]string{
		"AXIOMDB_DATA_DIR": "/twin", "AXIOMDB_DIRECT_LISTEN": "127.0.0.1:5432", "AXIOMDB_PUBLIC_HOST": "",
		"AXIOMDB_PG_OPTION": "search_path=a,b; work_mem=8MB;",
	}, "--data-dir", "/flag")
	if err != nil {
		t.Fatal(err)
	}
	if config.DataDir != "/flag" || config.PublicHost != "localhost" || len(config.PGOptions) != 2 {
		t.Errorf("got %+v", config)
	}
	for got, want := range map[listeners.Address]listeners.Address{
		config.API:    {Host: "127.0.0.1", Port: 4060, Movable: true},
		config.Direct: {Host: "127.0.0.1", Port: 5432},
		config.Pooled: {Host: "127.0.0.1", Port: 6432, Movable: true},
	} {
		if got != want {
			t.Errorf("got %#v, want %#v", got, want)
		}
	}
}

func TestDemoIsQuietUnlessALevelIsNamed(t *testing.T) {
	for level, wantInfo := range map[string]bool{"": false, "INFO": true} {
		config, err := parse(map[string]string{"AXIOMDB_LOG_LEVEL": level}, "--demo")
		if err != nil || config.Logger.Enabled(t.Context(), slog.LevelInfo) != wantInfo {
			t.Errorf("level %q: want info %t: %v", level, wantInfo, err)
		}
	}
}

func TestBadSettingNamesItselfButNoPassword(t *testing.T) {
	for line, want := range map[string]string{
		"--api-listen=localhost":                                  "--api-listen (AXIOMDB_API_LISTEN)",
		"--pooled-listen=:65536":                                  "0 to 65535",
		"--public-host=db:5432":                                   "without scheme or port",
		"--public-direct-port=70000":                              "public-direct-port",
		"--public-direct-port=1 --public-pooled-port=1":           "must differ",
		"--sample-interval=999ms":                                 "at least 1s",
		"--alert-webhook-url=https://u:hunter2@h/":                "--alert-webhook-secret",
		"--alert-webhook-url=ftp://u:hunter2@h/":                  "--alert-webhook-url",
		"--alert-webhook-secret=hunter2":                          "needs a URL",
		"--metrics-listen=9090":                                   "--metrics-listen",
		"--trusted-proxies=10.0.0.0/8,lb.internal":                "is a host name",
		"--trusted-proxies=::/0":                                  "claim any address",
		"--tls-key=k":                                             "go together",
		"--master-key-file=":                                      "the value is empty",
		"--log-level=loud":                                        "debug, info, warn or error",
		"--log-format=xml":                                        "text or json",
		"--pg-option=port=1":                                      "port cannot be changed",
		"--catalog-url=postgres://u:hunter2@h/db?sslmode=require": "does not verify",
		"--cluster-url=postgres://u:hunter2@h/db?sslmode=disable": "does not verify",
		"--catalog-url=mysql://u:hunter2@h/db":                    "--catalog-url",
		"--cluster-url=postgresql://u:hunter2/%@h:x/db":           "--cluster-url",
		"--cluster-url=postgresql://u:hunter2@h?sslmode=x":        "malformed",

		"--catalog-url=postgres://h/a --cluster-url=postgres://h/b --pg-option=a=1": "no embedded cluster",
	} {
		_, err := parse(nil, strings.Fields(line)...)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: %v, want %q", line, err, want)
		}
	}
	if _, err := parse(map[string]string{"AXIOMDB_DEMO": "maybe"}); err == nil || !strings.Contains(err.Error(), "AXIOMDB_DEMO") {
		t.Errorf("a bad twin: %v", err)
	}
}

func TestBucketSettings(t *testing.T) {
	const url = "--backup-s3-url=http://127.0.0.1:1/backups"
	keys := map[string]string{"AXIOMDB_BACKUP_S3_ACCESS_KEY": "access", "AXIOMDB_BACKUP_S3_SECRET_KEY": "hunter2"}
	if config, err := parse(keys, url); err != nil || config.BackupBucket.SecretKey != "hunter2" {
		t.Errorf("a bucket with its keys: %v", err)
	}
	for _, c := range []struct {
		env        map[string]string
		line, want string
	}{
		{map[string]string{"AWS_ACCESS_KEY_ID": "a", "AWS_SECRET_ACCESS_KEY": "hunter2"}, url, "AXIOMDB_BACKUP_S3_SECRET_KEY"},
		{keys, url + " --backup-s3-secret-key=hunter2", "other users can see"},
		{keys, url + " --backup-s3-timeout=0s", "at least 1s"},
		{keys, "", "needs --backup-s3-url"},
		{keys, "--backup-s3-url=http://u:hunter2@127.0.0.1/backups", "without keys"},
		{keys, "--backup-s3-url=s3://backups", "https://HOST/BUCKET"},
		{keys, "--backup-s3-url=http://127.0.0.1", "bucket's name"},
		{keys, url + "/a/../b", "plain path"},
	} {
		_, err := parse(c.env, strings.Fields(c.line)...)
		if err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: %v, want %q", c.line, err, c.want)
		}
	}
}

func TestEveryFlagIsInTheManual(t *testing.T) {
	manual, err := os.ReadFile("../../../docs/operating/server.md")
	if err != nil {
		t.Fatal(err)
	}
	Command(platform.Serve, "", &cobra.Command{}).Flags().VisitAll(func(flag *pflag.Flag) {
		if !strings.Contains(string(manual), "`--"+flag.Name+"`") {
			t.Errorf("docs/operating/server.md lacks --%s", flag.Name)
		}
	})
}

func TestSeparateProgramsShareOneEnvironment(t *testing.T) {
	env := map[string]string{
		"AXIOMDB_CATALOG_URL": "postgres://h/a", "AXIOMDB_MASTER_KEY_FILE": "/key", "AXIOMDB_DEMO": "true",
		"AXIOMDB_SAMPLE_INTERVAL": "5s", "AXIOMDB_TRUSTED_PROXIES": "10.0.0.0/8, 192.0.2.1;::1",
	}
	folders := map[string]bool{}
	for program, foreign := range map[platform.Program]string{
		platform.Gateway: "--api-listen=:1", platform.Control: "--pooled-listen=:1", platform.Worker: "--public-host=h",
	} {
		config, err := parseFor(program, env)
		if err != nil || folders[config.DataDir] || program.HasClients() != (len(config.TrustedProxies) == 3) {
			t.Errorf("got %+v, %v", config, err)
		}
		folders[config.DataDir] = true
		if _, err := parseFor(program, env, foreign); err == nil {
			t.Errorf("program %d takes %s", program, foreign)
		}
		if _, err := parseFor(program, nil); err == nil || strings.Count(err.Error(), "it is required") != 2 {
			t.Errorf("without a catalog and a key: %v", err)
		}
	}
	if _, err := parseFor(platform.Control, env, "--public-direct-port=0"); err == nil {
		t.Error("an API server would issue URLs with port 0")
	}
}

func TestRemoteServersAreVerifiedByDefault(t *testing.T) {
	config, err := parse(nil, "--catalog-url=postgres://h/a", "--cluster-url=postgres://h/b")
	if err != nil || config.CatalogURL != "postgres://h/a?sslmode=verify-full" || config.ClusterURL != "postgres://h/b?sslmode=verify-full" {
		t.Errorf("got %s and %s: %v", config.CatalogURL, config.ClusterURL, err)
	}
}
