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

	"axiomdb/internal/catalog/clusters"
	"axiomdb/internal/pg/pgtools"
	"axiomdb/internal/pg/pgurl"
)

// Load fills an empty database in one transaction. Its objects belong to whoever logs in.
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
