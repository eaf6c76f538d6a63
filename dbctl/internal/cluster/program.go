package cluster

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"axiomdb/internal/pg/pgtools"
)

// Run runs a program that needs no connection. The program dies when ctx ends.
func (c *Cluster) Run(ctx context.Context, p pgtools.Program) error { return c.tools.Run(ctx, p) }

// Run runs a program that connects with this login. The program dies when ctx ends.
func (l Login) Run(ctx context.Context, p pgtools.Program) error {
	p.Args = append([]string{"--no-password", "--dbname=" + l.conninfo()}, p.Args...)
	p.Env = []string{"PGPASSWORD=" + l.role.Password}
	return l.cluster.Run(ctx, p)
}

// conninfo quotes every value, so that no name is read as connection options.
func (l Login) conninfo() string {
	escapeOption := strings.NewReplacer(`\`, `\\`, " ", `\ `, "\t", "\\\t", "\n", "\\\n", "\v", "\\\v", "\f", "\\\f", "\r", "\\\r")
	var options []string
	for name, value := range l.settings() {
		options = append(options, "--"+name+"="+escapeOption.Replace(value))
	}
	slices.Sort(options)

	values := maps.Clone(l.cluster.address.libpq)
	values["user"], values["dbname"] = l.role.Name, l.database
	values["application_name"], values["options"] = l.application, strings.Join(options, " ")
	escapeValue := strings.NewReplacer(`\`, `\\`, `'`, `\'`)
	var pairs []string
	for _, key := range slices.Sorted(maps.Keys(values)) {
		pairs = append(pairs, key+"='"+escapeValue.Replace(values[key])+"'")
	}
	return strings.Join(pairs, " ")
}

// Redact returns an error's text without what PostgreSQL or its programs said of a
// statement, which can quote a tenant's SQL and values. The refusal of a login stays.
func Redact(err error) string {
	found := quotations(err)
	// One may be the start of another.
	slices.SortFunc(found, func(a, b quotation) int { return cmp.Compare(len(b.text), len(a.text)) })
	var pairs []string
	for _, q := range found {
		pairs = append(pairs, q.text, q.summary)
	}
	return strings.NewReplacer(pairs...).Replace(err.Error())
}

type quotation struct{ text, summary string }

func quotations(err error) (found []quotation) {
	switch e := err.(type) { //nolint:errorlint // It visits each error of the tree.
	case *pgconn.ConnectError:
	case *pgconn.PgError:
		return []quotation{{e.Error(), "SQLSTATE " + e.Code}}
	case *pgtools.ProgramError:
		return []quotation{{e.Error(), fmt.Sprintf("run %s: %v", e.Name, e.Exit)}}
	case interface{ Unwrap() error }:
		return quotations(e.Unwrap())
	case interface{ Unwrap() []error }:
		for _, inner := range e.Unwrap() {
			found = append(found, quotations(inner)...)
		}
	}
	return found
}
