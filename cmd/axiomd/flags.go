package main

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

	"axiomdb/internal/alerts"
	"axiomdb/internal/backupstore"
	"axiomdb/internal/datadir"
	"axiomdb/internal/duration"
	"axiomdb/internal/embedded"
	"axiomdb/internal/listeners"
	"axiomdb/internal/platform"
)

// serveFlags are the settings as written. Those that need no parsing go straight into the platform's.
type serveFlags struct {
	platform.Config
	apiListen, directListen, pooledListen string
	pgOptions                             []string
	bucket                                backupstore.Bucket
	logLevel, logFormat                   string
	demo                                  bool
}

func (f *serveFlags) declare(set *pflag.FlagSet) {
	set.SortFlags = false
	defaultDir, _ := datadir.Default() // Its error matters only if no folder is named.
	set.StringVar(&f.DataDir, "data-dir", defaultDir, "`folder` of the embedded cluster, keys and tokens; created if missing")
	set.StringVar(&f.apiListen, "api-listen", "127.0.0.1:4060", "`host:port` of the API; it uses TLS off loopback")
	set.BoolVar(&f.APIBehindProxy, "api-behind-proxy", false, "serve the API without TLS off loopback too, because a proxy ends it")
	set.StringVar(&f.directListen, "direct-listen", "127.0.0.1:5432", "`host:port` for migrations and admin work")
	set.StringVar(&f.pooledListen, "pooled-listen", "127.0.0.1:6432", "`host:port` for applications")
	set.StringVar(&f.PublicHost, "public-host", "localhost", "`host` in issued URLs and in the generated certificate")
	set.Uint16Var(&f.PublicDirectPort, "public-direct-port", 0, "direct `port` in issued URLs, if a balancer changes it")
	set.Uint16Var(&f.PublicPooledPort, "public-pooled-port", 0, "pooled `port` in issued URLs, if a balancer changes it")
	set.StringVar(&f.TLSCert, "tls-cert", "", "PEM `file` of the certificate chain, reloaded when it changes (default: generated)")
	set.StringVar(&f.TLSKey, "tls-key", "", "PEM `file` of that certificate's key")
	set.StringVar(&f.PGBin, "pg-bin", "", "`folder` of PostgreSQL's programs (default: searched for)")
	set.StringArrayVar(&f.pgOptions, "pg-option", nil, "a setting of the embedded cluster, as `name=value`; repeatable")
	set.StringVar(&f.CatalogURL, "catalog-url", "", "`URL` of an existing database for the catalog (default: embedded)")
	set.StringVar(&f.ClusterURL, "cluster-url", "", "admin `URL` of an existing server for the branches (default: embedded)")
	set.StringVar(&f.MasterKeyFile, "master-key-file", "", "`file` of 64 hexadecimal digits (default: master.key in the data folder)")
	f.ExpiryGrace, f.SampleInterval = 5*time.Minute, time.Minute
	set.Var((*duration.Flag)(&f.ExpiryGrace), "expiry-grace", "how long an expired branch can be extended before it is dropped")
	set.Var((*duration.Flag)(&f.SampleInterval), "sample-interval", "time between samples of metrics and storage; at least 1s")
	f.declareBackups(set)
	set.StringVar(&f.AlertWebhookURL, "alert-webhook-url", "", "`URL` to which alerts are posted, as Standard Webhooks")
	set.StringVar(&f.AlertWebhookSecret, "alert-webhook-secret", "", "`secret` that signs them: whsec_ and base64; best given in the environment")
	set.StringVar(&f.logLevel, "log-level", "info", "`level`: debug, info, warn or error; --demo makes warn the default")
	set.StringVar(&f.logFormat, "log-format", "text", "`format`: text or json")
	set.BoolVar(&f.demo, "demo", false, "create a demo project that admits loopback, and print how to use it")
}

// config checks every setting and reports all that is wrong at once.
func (f *serveFlags) config(set *pflag.FlagSet, logs io.Writer) (platform.Config, error) {
	config := f.Config
	var problems []error
	check := func(flag string, err error) {
		if err != nil {
			problems = append(problems, settingError(flag, err))
		}
	}
	address := func(flag, text string) listeners.Address {
		parsed, err := listeners.ParseAddress(text)
		check(flag, quoting(text, err))
		parsed.Movable = !set.Changed(flag)
		return parsed
	}

	// `--master-key-file "$UNSET"` must not fall back to a default.
	set.Visit(func(flag *pflag.Flag) {
		if flag.Value.String() == "" {
			check(flag.Name, errors.New("the value is empty"))
		}
	})
	if config.DataDir == "" && !set.Changed("data-dir") {
		_, err := datadir.Default()
		check("data-dir", err)
	}
	config.API = address("api-listen", f.apiListen)
	config.Direct = address("direct-listen", f.directListen)
	config.Pooled = address("pooled-listen", f.pooledListen)

	var err error
	config.PublicHost, err = listeners.ParsePublicHost(f.PublicHost)
	check("public-host", quoting(f.PublicHost, err))
	if config.PublicDirectPort != 0 && config.PublicDirectPort == config.PublicPooledPort {
		check("public-pooled-port", errors.New("it must differ from --public-direct-port"))
	}
	if (config.TLSCert == "") != (config.TLSKey == "") {
		check("tls-cert", errors.New("it and --tls-key go together"))
	}

	check("catalog-url", checkURL(config.CatalogURL))
	check("cluster-url", checkURL(config.ClusterURL))
	for _, text := range f.pgOptions {
		option, err := embedded.ParseOption(text)
		check("pg-option", err)
		config.PGOptions = append(config.PGOptions, option)
	}
	if len(f.pgOptions) > 0 && config.CatalogURL != "" && config.ClusterURL != "" {
		check("pg-option", errors.New("there is no embedded cluster when --catalog-url and --cluster-url are both given"))
	}

	if config.SampleInterval < time.Second {
		check("sample-interval", errors.New("it must be at least 1s"))
	}
	if _, err := alerts.NewWebhook(config.AlertWebhookURL, config.AlertWebhookSecret); errors.Is(err, alerts.ErrWebhookSecret) {
		check("alert-webhook-secret", err)
	} else {
		check("alert-webhook-url", err)
	}

	config.BackupBucket = f.checkBackups(set, check)

	var level slog.Level
	if level.UnmarshalText([]byte(f.logLevel)) != nil {
		check("log-level", quoting(f.logLevel, errors.New("write debug, info, warn or error")))
	}
	if f.demo && !set.Changed("log-level") {
		level = slog.LevelWarn
	}
	switch options := (&slog.HandlerOptions{Level: level}); strings.ToLower(f.logFormat) {
	case "text":
		config.Logger = slog.New(slog.NewTextHandler(logs, options))
	case "json":
		config.Logger = slog.New(slog.NewJSONHandler(logs, options))
	default:
		check("log-format", quoting(f.logFormat, errors.New("write text or json")))
	}
	return config, errors.Join(problems...)
}

func quoting(value string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%.80q: %w", value, err)
}

// checkURL never quotes the URL, nor the parser's error, which may hold a part of the password.
func checkURL(url string) error {
	if url == "" {
		return nil
	}
	const form = "write postgresql://USER:PASSWORD@HOST:PORT/DATABASE, with special characters percent-encoded"
	if !strings.HasPrefix(url, "postgresql://") && !strings.HasPrefix(url, "postgres://") {
		return errors.New(form)
	}
	if _, err := pgconn.ParseConfig(url); err != nil {
		if unreadable, ok := errors.AsType[*fs.PathError](err); ok {
			return unreadable // A certificate that it names.
		}
		return errors.New("the URL or one of its parameters is malformed: " + form)
	}
	return nil
}
