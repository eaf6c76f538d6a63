package daemon

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/spf13/pflag"

	"axiomdb/cmd/internal/datadir"
	"axiomdb/cmd/internal/platform"
	"axiomdb/internal/catalog/alerts"
	"axiomdb/internal/catalog/clusters"
	"axiomdb/internal/duration"
	"axiomdb/internal/store"
)

// settings are the flags as written. Those that need no parsing go straight into the platform's.
type settings struct {
	platform.Config
	apiListen, directListen, pooledListen, metricsListen string
	hostAddress, hostMemory                              string
	trustedProxies, pgOptions                            []string
	bucket                                               store.Bucket
	logLevel, logFormat                                  string
	demo                                                 bool
}

// checker records what is wrong with a flag, if anything.
type checker func(flag string, err error)

// declare adds only the flags that the program has a use for.
func (f *settings) declare(set *pflag.FlagSet) {
	set.SortFlags = false
	set.StringVar(&f.DataDir, "data-dir", f.defaultDataDir(), "`folder` for this process's own files; created if missing")
	f.declareDatabases(set)
	f.declareNetwork(set)
	if f.Program.RunsAPI() {
		f.declareSignOn(set)
	}
	if f.Program.RunsWorker() {
		f.ExpiryGrace, f.SampleInterval = 5*time.Minute, time.Minute
		set.Var((*duration.Flag)(&f.ExpiryGrace), "expiry-grace", "how long an expired branch can be extended before it is dropped")
		set.Var((*duration.Flag)(&f.SampleInterval), "sample-interval", "time between samples of metrics and storage; at least 1s")
		set.StringVar(&f.AlertWebhookURL, "alert-webhook-url", "", "`URL` to which alerts are posted, as Standard Webhooks")
		set.StringVar(&f.AlertWebhookSecret, "alert-webhook-secret", "", "`secret` that signs them: whsec_ and base64; best given in the environment")
	}
	if f.Program.UsesBackups() {
		f.declareBackups(set)
	}
	set.StringVar(&f.PIDFile, "pid-file", "", "`file` that holds the id of the serving process")
	set.StringVar(&f.logLevel, "log-level", "info", "`level`: debug, info, warn or error")
	set.StringVar(&f.logFormat, "log-format", "text", "`format`: text or json")
	if f.Program == platform.Serve {
		set.BoolVar(&f.demo, "demo", false, "create a demo project that admits loopback, print how to use it, and log from warn up")
	}
}

// defaultDataDir lets one of each program run on a machine. The API's is where axm looks.
func (f *settings) defaultDataDir() string {
	dir, err := datadir.Default()
	switch {
	case err != nil:
		return "" // It matters only if no folder is named.
	case f.Program == platform.Gateway:
		return dir + "-gateway"
	case f.Program == platform.Worker:
		return dir + "-worker"
	}
	return dir
}

func (f *settings) declareDatabases(set *pflag.FlagSet) {
	catalog, cluster, key := "(required)", "(default: what another program has been given)", "(required)"
	if f.Program == platform.Serve {
		catalog, cluster, key = "(default: embedded)", "(default: embedded)", "(default: master.key in the data folder)"
	}
	set.StringVar(&f.CatalogURL, "catalog-url", "", "`URL` of an existing database for the catalog "+catalog)
	set.StringVar(&f.ClusterURL, "cluster-url", "", "admin `URL` of the default cluster, an existing server "+cluster)
	set.StringVar(&f.MasterKeyFile, "master-key-file", "", "`file` of 64 hexadecimal digits "+key)
	if f.Program.RunsWorker() {
		set.StringVar(&f.PGBin, "pg-bin", "", "`folder` of PostgreSQL's programs (default: searched for)")
		f.declareHost(set)
	}
}

// config checks every setting and reports all that is wrong at once.
func (f *settings) config(set *pflag.FlagSet, logs io.Writer) (platform.Config, error) {
	var problems []error
	check := func(flag string, err error) {
		if err != nil {
			problems = append(problems, SettingError(flag, err))
		}
	}

	f.checkPresence(set, check)
	f.checkNetwork(set, check)
	f.checkDatabases(set, check)
	if f.Program.RunsAPI() {
		f.checkSignOn(set, check)
	}
	if f.Program.RunsWorker() {
		f.checkWorker(check)
		f.checkHost(set, check)
	}
	f.BackupBucket = f.checkBackups(set, check)
	f.checkLogs(set, logs, check)
	return f.Config, errors.Join(problems...)
}

func (f *settings) checkPresence(set *pflag.FlagSet, check checker) {
	// `--master-key-file "$UNSET"` must not fall back to a default.
	set.Visit(func(flag *pflag.Flag) {
		if flag.Value.String() == "" {
			check(flag.Name, errors.New("the value is empty"))
		}
	})
	if f.DataDir == "" && !set.Changed("data-dir") {
		_, err := datadir.Default()
		check("data-dir", err)
	}
}

func (f *settings) checkDatabases(set *pflag.FlagSet, check checker) {
	for _, shared := range []string{"catalog-url", "master-key-file"} {
		if f.Program != platform.Serve && !set.Changed(shared) {
			check(shared, errors.New("it is required, and the same for all programs of an installation; only `axiomd serve` can do without"))
		}
	}
	check("catalog-url", SettleURL(&f.CatalogURL))
	check("cluster-url", SettleURL(&f.ClusterURL))
}

func (f *settings) checkWorker(check checker) {
	if f.SampleInterval < time.Second {
		check("sample-interval", errors.New("it must be at least 1s"))
	}
	if _, err := alerts.NewWebhook(f.AlertWebhookURL, f.AlertWebhookSecret); errors.Is(err, alerts.ErrWebhookSecret) {
		check("alert-webhook-secret", err)
	} else {
		check("alert-webhook-url", err)
	}
}

func (f *settings) checkLogs(set *pflag.FlagSet, logs io.Writer, check checker) {
	var level slog.Level
	if level.UnmarshalText([]byte(f.logLevel)) != nil {
		check("log-level", quoting(f.logLevel, errors.New("write debug, info, warn or error")))
	}
	if f.demo && !set.Changed("log-level") {
		level = slog.LevelWarn
	}
	switch options := (&slog.HandlerOptions{Level: level}); strings.ToLower(f.logFormat) {
	case "text":
		f.Logger = slog.New(slog.NewTextHandler(logs, options))
	case "json":
		f.Logger = slog.New(slog.NewJSONHandler(logs, options))
	default:
		check("log-format", quoting(f.logFormat, errors.New("write text or json")))
	}
}

func quoting(value string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%.80q: %w", value, err)
}

// SettleURL checks the URL of a server, if one is given, and has it verify a remote one.
func SettleURL(url *string) (err error) {
	if *url == "" {
		return nil
	}
	if err := CheckURL(*url); err != nil {
		return err
	}
	*url, err = clusters.Verified(*url)
	return err
}

// CheckURL never quotes the URL, nor the parser's error, which may hold a part of the password.
func CheckURL(url string) error {
	const form = "write postgresql://USER:PASSWORD@HOST:PORT/DATABASE, with special characters percent-encoded"
	if !strings.HasPrefix(url, "postgresql://") && !strings.HasPrefix(url, "postgres://") {
		return errors.New(form)
	}
	if _, err := pgconn.ParseConfig(url); err != nil {
		if unreadable, ok := errors.AsType[*fs.PathError](err); ok {
			return unreadable // A certificate that it names.
		}
		if strings.Contains(err.Error(), "unable to add CA") {
			return errors.New("the file of its sslrootcert holds no PEM certificate")
		}
		return errors.New("the URL or one of its parameters is malformed: " + form)
	}
	return nil
}
