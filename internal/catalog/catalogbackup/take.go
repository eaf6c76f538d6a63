package catalogbackup

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/internal/catalog/backupstore"
	"axiomdb/internal/catalog/clusters"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/pg/pgtools"
	"axiomdb/internal/pg/pgurl"
	"axiomdb/internal/secrets"
)

// Source is an installation whose catalog is backed up. That may be of an earlier release, about to be upgraded.
type Source struct {
	Catalog *pgxpool.Pool
	Key     *secrets.MasterKey
	Store   *backupstore.Store
	// DescribeDataDir, if set, gives the label's Ports and KeyInDataDir.
	DescribeDataDir func() (ports map[string]uint16, hasKey bool)
	FindTools       pgtools.Finder
}

// Lock waits until no other process backs the catalog up, and keeps it so until unlock is called.
func (s Source) Lock(ctx context.Context) (unlock func(), err error) {
	config := s.Catalog.Config().ConnConfig
	config.RuntimeParams["idle_session_timeout"] = "0"
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return nil, fmt.Errorf("reach the catalog: %w", err)
	}
	unlock = func() { _ = conn.Close(ctx) }
	if err := db.New(conn).LockSession(ctx, "catalog backup"); err != nil {
		unlock()
		return nil, fmt.Errorf("wait for another backup of the catalog: %w", err)
	}
	return unlock, nil
}

// Take stores a full backup. The caller holds the lock.
func (s Source) Take(ctx context.Context) (Stored, error) {
	label, err := s.describe(ctx, s.Catalog)
	if err != nil {
		return Stored{}, err
	}
	tools, err := s.FindTools(label.PostgresMajor)
	if err != nil {
		return Stored{}, fmt.Errorf("find pg_dump for the catalog's server: %w", err)
	}
	prefix, err := s.prefix(ctx)
	if err == nil {
		err = s.removeUnfinished(ctx, prefix, fullSuffix)
	}
	if err != nil {
		return Stored{}, err
	}
	at := s.Store.LocateFile(prefix + label.TakenAt.Format(timeLayout) + fullSuffix)
	_, err = s.Store.Put(ctx, at, func(ctx context.Context, w io.Writer) error {
		return write(w, s.Key, label, func(w io.Writer) error { return s.dump(ctx, tools, label, w) })
	})
	return Stored{Location: at, TakenAt: label.TakenAt}, err
}

func (s Source) dump(ctx context.Context, tools pgtools.Tools, label Label, w io.Writer) error {
	err := run(ctx, s.Catalog.Config().ConnConfig, tools, "pg_dump", nil, w,
		"--format=custom", "--no-acl", "--no-tablespaces", "--lock-wait-timeout=60s", "--schema="+quote(label.Schema))
	if err != nil {
		return err
	}
	// pg_dump takes its snapshot before its locks, and would miss the rows of a table that was rewritten in between.
	after, err := s.describe(ctx, s.Catalog)
	if err == nil && after.SchemaVersion != label.SchemaVersion {
		err = errors.New("the catalog was upgraded during its backup: take another")
	}
	return err
}

func (s Source) describe(ctx context.Context, conn db.DBTX) (Label, error) {
	label := Label{KeyID: s.Key.ID()}
	// Earlier releases lack the columns that are read as JSON.
	err := conn.QueryRow(ctx, `
		SELECT date_trunc('milliseconds', clock_timestamp()), (SELECT max(version_id) FROM catalog_version),
		       current_schema(), current_setting('server_version_num')::int / 10000,
		       ARRAY(SELECT name FROM clusters c WHERE NOT is_default AND to_jsonb(c) ->> 'deleted_at' IS NULL ORDER BY name),
		       EXISTS (SELECT FROM clusters c WHERE is_default AND to_jsonb(c) ->> 'sealed_url' IS NOT NULL)`,
	).Scan(&label.TakenAt, &label.SchemaVersion, &label.Schema, &label.PostgresMajor, &label.Clusters, &label.ExternalDefault)
	if err != nil {
		return Label{}, fmt.Errorf("read the catalog: %w", err)
	}
	label.TakenAt = label.TakenAt.UTC()
	if s.DescribeDataDir != nil {
		label.Ports, label.KeyInDataDir = s.DescribeDataDir()
	}
	return label, nil
}

// Load fills an empty database from a full backup, in one transaction. Its objects belong to whoever logs in.
func (a *Archive) Load(ctx context.Context, target *pgx.ConnConfig, tools pgtools.Tools) error {
	return run(ctx, target, tools, "pg_restore", io.NewSectionReader(a.dump, 0, a.dump.Size()), nil,
		"--single-transaction", "--no-owner", "--schema="+a.Schema)
}

// run tells the program where to connect through its environment, which other users cannot see.
// It passes our own on, since the PG* variables have had their part in our own connection.
func run(ctx context.Context, server *pgx.ConnConfig, tools pgtools.Tools, program string, stdin io.Reader, stdout io.Writer, args ...string) error {
	env, err := environment(server)
	if err != nil {
		return err
	}
	err = tools.Run(ctx, pgtools.Program{
		Name: program, Args: append(args, "--no-password", "--dbname=postgresql://"),
		Env: append(os.Environ(), env...), Stdin: stdin, Stdout: stdout,
	})
	if failure, ok := errors.AsType[*pgtools.ProgramError](err); ok {
		cause, _, _ := strings.Cut(failure.Stderr, "\n") // The rest may quote rows.
		return fmt.Errorf("run %s: %w: %.500s", program, failure.Exit, cause)
	}
	return err
}

func environment(server *pgx.ConnConfig) ([]string, error) {
	var hosts, ports []string
	for _, host := range pgurl.Hosts(&server.Config) {
		hosts, ports = append(hosts, host.Name), append(ports, strconv.Itoa(int(host.Port)))
	}
	env := []string{
		"PGHOST=" + strings.Join(hosts, ","), "PGPORT=" + strings.Join(ports, ","), "PGTARGETSESSIONATTRS=primary",
		"PGUSER=" + server.User, "PGPASSWORD=" + server.Password, "PGDATABASE=" + server.Database,
		"PGCONNECT_TIMEOUT=10", "PGAPPNAME=axiomdb catalog backup", "LC_ALL=C",
	}
	variables := map[string]string{
		"sslmode": "PGSSLMODE", "sslrootcert": "PGSSLROOTCERT", "sslcert": "PGSSLCERT", "sslkey": "PGSSLKEY",
		"sslsni": "PGSSLSNI", "sslnegotiation": "PGSSLNEGOTIATION", "channel_binding": "PGCHANNELBINDING",
	}
	given, err := clusters.ParseAddress(clusters.WithSystemAuthorities(server.ConnString()))
	if err != nil {
		return nil, fmt.Errorf("read the catalog's URL: %w", err) // Going on could mean going without TLS.
	}
	for parameter, variable := range variables {
		if value := given[parameter]; value != "" {
			env = append(env, variable+"="+value)
		}
	}
	return env, nil
}
