package pgcopy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/jackc/pgx/v5"

	"axiomdb/dbctl/internal/cluster"
)

// script is a session that runs an archive's statements as pg_restore would. Each commits by itself:
// one transaction over thousands of tables would fill the lock table that all projects share.
type script struct {
	conn     *pgx.Conn
	settings map[string]string // those that were made last
}

func openScript(ctx context.Context, login cluster.Login, encoding string) (*script, error) {
	conn, err := login.Connect(ctx)
	if err != nil {
		return nil, err
	}
	if _, err := conn.Exec(ctx, "SET check_function_bodies = off; SET client_encoding = "+cluster.Literal(encoding)); err != nil {
		cluster.Disconnect(ctx, conn)
		return nil, err
	}
	return &script{conn: conn, settings: map[string]string{"default_tablespace": ""}}, nil
}

func (s *script) exec(ctx context.Context, sql string) error {
	return s.conn.PgConn().Exec(ctx, sql).Close()
}

// set must not be called in a transaction, whose rollback would undo it unnoticed.
func (s *script) set(ctx context.Context, name, value string) error {
	if last, known := s.settings[name]; known && last == value {
		return nil
	}
	if err := setConfig(ctx, s.conn, name, value, false); err != nil {
		return err
	}
	s.settings[name] = value
	return nil
}

// decode turns a text of the archive into UTF-8.
func (r *restorer) decode(ctx context.Context, text string) (decoded string, err error) {
	if r.image.encoding == "UTF8" {
		return text, nil
	}
	err = r.admin.QueryRow(ctx, `SELECT convert_from($1, getdatabaseencoding())`, []byte(text)).Scan(&decoded)
	return decoded, err
}

func (r *restorer) restoreEntry(ctx context.Context, e entry) error {
	if e.hasRows() {
		conn, err := r.loaderOf(ctx, e)
		if err != nil {
			return err
		}
		return r.loadRows(ctx, conn, e)
	}
	if e.is("COMMENT") && e.dependsOnAny(r.spread) {
		return nil
	}
	if e.partitioned && e.accessMethod != "" { // The default does not apply to such a table.
		e.sql += fmt.Sprintf("ALTER TABLE %s SET ACCESS METHOD %s;", cluster.Quote(e.schema, e.name), cluster.Quote(e.accessMethod))
	}
	if r.image.crossServer && e.tablespace != "" {
		r.warnings.addOncef("what was in tablespace %q is in the default one: a tablespace belongs to its server", e.tablespace)
		e.tablespace = ""
	}
	if err := r.script.set(ctx, "default_tablespace", e.tablespace); err != nil {
		return err
	}
	if e.accessMethod != "" {
		if err := r.script.set(ctx, "default_table_access_method", e.accessMethod); err != nil {
			return err
		}
	}
	err := r.script.define(ctx, e.sql, r.operatorSchemas(e))
	if cluster.HasCode(err, invalidDefinition) {
		e.sql = r.asIfImmutable(e)
		err = r.script.define(ctx, e.sql, r.operatorSchemas(e))
	}
	switch refusal := refusalOf(err); {
	case refusal != nil && e.is("CHECK CONSTRAINT", "FK CONSTRAINT") && r.image.scope != someRows:
		return r.addNotValid(ctx, e, refusal.Message)
	case err != nil:
		return err
	case e.kind == "FUNCTION":
		return r.lendPath(ctx, e)
	case e.kind == "TABLE", e.kind == "FOREIGN TABLE":
		return r.orderColumns(ctx, e)
	}
	return nil
}

var volatility = regexp.MustCompile(`\b(IMMUTABLE|STABLE)\b`)

// asIfImmutable returns the entry's statement with its functions IMMUTABLE while it runs. They were so when
// an index or a generated column was made, but a CREATE OR REPLACE that omits the word takes it away.
func (r *restorer) asIfImmutable(e entry) string {
	sql := e.sql
	for _, f := range r.plan.dependencies(e, "FUNCTION") {
		alter := "ALTER" + strings.TrimSuffix(strings.TrimPrefix(strings.TrimSpace(f.dropSQL), "DROP"), ";")
		sql = fmt.Sprintf("%[1]s IMMUTABLE; %[2]s; %[1]s %[3]s;", alter, sql, cmp.Or(volatility.FindString(mask(f.sql)), "VOLATILE"))
	}
	return sql
}

// inTransaction rolls back unless work succeeds and asks for a commit.
func inTransaction(ctx context.Context, conn *pgx.Conn, work func() (commit bool, err error)) error {
	if _, err := conn.Exec(ctx, "BEGIN"); err != nil {
		return err
	}
	commit, err := work()
	end := "ROLLBACK"
	if commit && err == nil {
		end = "COMMIT"
	}
	_, endErr := conn.Exec(ctx, end)
	return errors.Join(err, endErr)
}
