package clusters

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/internal/pg/pgtools"
	"axiomdb/internal/pg/pgurl"
)

const (
	inspectTimeout = 5 * time.Second
	maxAnswerBytes = 1 << 20
)

// Warning is something that stays off or unsafe on a cluster, with its remedy.
type Warning struct{ Code, Message string }

// Inspection is what a cluster's primary says of itself and of its admin role.
type Inspection struct {
	// SystemID is empty where the admin may not read it. Servers made from one disk image
	// share it, and differ in StartedAt.
	SystemID  string
	StartedAt time.Time

	// Holds is whether it has any of the databases that were asked for.
	Holds bool

	admin                           string
	major                           int
	standby, superuser, provisions  bool
	limitsTempFiles, bypassesPolicy bool
	readsSizes                      bool
	openDatabases                   []string
	hostWarnings                    []Warning
}

// Inspect asks every host of a URL, so that a fault of a standby shows before a failover does. It changes nothing.
func Inspect(ctx context.Context, adminURL string, databases ...string) (Inspection, error) {
	address, err := ParseAddress(adminURL)
	if err != nil {
		return Inspection{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, inspectTimeout)
	defer cancel()
	hosts := address.Hosts()
	answers, failures := make([]Inspection, len(hosts)), make([]error, len(hosts))
	var asking sync.WaitGroup
	for i, single := range address.split() {
		asking.Go(func() { answers[i], failures[i] = inspectHost(ctx, single, databases) })
	}
	asking.Wait()

	primary := -1
	var objections []string
	var warnings []Warning
	for i, host := range hosts {
		switch {
		case failures[i] != nil:
			objection := fmt.Sprintf("%s cannot be used: %s", host, explain(failures[i]))
			objections, warnings = append(objections, objection), append(warnings, Warning{"HOST_UNUSABLE", objection})
		case answers[i].standby:
			objections = append(objections, host+" is a standby: list the primary too")
		case primary >= 0:
			return Inspection{}, fmt.Errorf("%s and %s both take writes: list one primary and its standbys", hosts[primary], host)
		default:
			primary = i
		}
	}
	if primary < 0 {
		return Inspection{}, errors.New(strings.Join(objections, "; "))
	}
	found := answers[primary]
	for i, answer := range answers {
		if failures[i] == nil && answer.SystemID != found.SystemID {
			return Inspection{}, fmt.Errorf("%s is no standby of %s: list the hosts of one cluster", hosts[i], hosts[primary])
		}
	}
	found.hostWarnings = warnings
	return found, nil
}

func inspectHost(ctx context.Context, host Address, databases []string) (found Inspection, err error) {
	host["dbname"], host["target_session_attrs"] = cmp.Or(host["dbname"], "postgres"), "any"
	config, err := pgxpool.ParseConfig(host.URL()) // The default cluster's URL may have a pool's parameters.
	if err != nil {
		if malformed, ok := errors.AsType[*pgconn.ParseConfigError](err); ok {
			malformed.ConnString = "the URL"
		}
		return found, err
	}
	config.ConnConfig.MaxProtocolMessageBodyLen = maxAnswerBytes
	config.ConnConfig.RuntimeParams = map[string]string{"application_name": "axiomdb", "search_path": "pg_catalog"}
	conn, err := pgx.ConnectConfig(ctx, config.ConnConfig)
	if err != nil {
		return found, cmp.Or(errors.Unwrap(err), err)
	}
	defer conn.Close(ctx)

	var identifies bool
	err = conn.QueryRow(ctx, `
		SELECT current_setting('server_version_num')::int / 10000, pg_is_in_recovery(), pg_postmaster_start_time(),
		       has_function_privilege('pg_control_system()', 'EXECUTE'), EXISTS (SELECT FROM pg_database WHERE datname = ANY ($1))`,
		databases).Scan(&found.major, &found.standby, &found.StartedAt, &identifies, &found.Holds)
	if err != nil {
		return found, err
	}
	if err := pgtools.CheckMajor(found.major); err != nil {
		return found, err
	}
	if identifies {
		if err := conn.QueryRow(ctx, "SELECT system_identifier::text FROM pg_control_system()").Scan(&found.SystemID); err != nil {
			return found, err
		}
	}
	// The worker closes template1 and the URL's database if it can. The admin's roles own the tenants' databases.
	return found, conn.QueryRow(ctx, `
		SELECT quote_ident(rolname), rolsuper, rolsuper OR rolcreatedb AND rolcreaterole AND rolinherit, rolsuper OR rolbypassrls,
		       has_parameter_privilege('temp_file_limit', 'SET'), pg_has_role('pg_read_all_stats', 'USAGE'),
		       ARRAY(SELECT quote_ident(datname) FROM pg_database d
		             WHERE datallowconn AND has_database_privilege('public', d.oid, 'CONNECT')
		               AND NOT (datname IN ('template1', current_database()) AND pg_has_role(datdba, 'USAGE'))
		               AND NOT EXISTS (SELECT FROM pg_shdescription WHERE objoid = datdba AND description LIKE 'AxiomDB project %')
		             ORDER BY 1 LIMIT 20)
		FROM pg_roles WHERE rolname = current_user`).Scan(
		&found.admin, &found.superuser, &found.provisions, &found.bypassesPolicy, &found.limitsTempFiles, &found.readsSizes, &found.openDatabases)
}

func explain(err error) string {
	text := strings.Join(strings.Fields(err.Error()), " ")
	if _, unknown := errors.AsType[x509.UnknownAuthorityError](err); unknown {
		return text + ": give its CA's certificate as ca_certificate"
	}
	if errors.Is(err, context.DeadlineExceeded) {
		return fmt.Sprintf("no answer within %s", inspectTimeout)
	}
	return text
}

// CheckRights refuses an admin role that cannot make projects.
func (i Inspection) CheckRights() error {
	if !i.provisions {
		return fmt.Errorf("the admin role lacks rights: as a superuser, run ALTER ROLE %s CREATEDB CREATEROLE INHERIT", i.admin)
	}
	return nil
}

// Warnings says what stays off without a superuser's help, and which hosts could not take over.
func (i Inspection) Warnings() []Warning {
	var warnings []Warning
	warn := func(applies bool, code, message string) {
		if applies {
			warnings = append(warnings, Warning{code, message})
		}
	}
	warn(!i.limitsTempFiles, "NO_TEMP_FILE_LIMIT",
		"temporary files are not capped without this right, which workers read when they start: as a superuser, run GRANT SET ON PARAMETER temp_file_limit TO "+i.admin)
	warn(!i.superuser, "NO_UNTRUSTED_EXTENSIONS",
		"untrusted extensions can be installed only as far as the server lets this role: the rest takes a superuser as admin")
	warn(!i.bypassesPolicy, "NO_DUMPS_UNDER_FORCED_RLS",
		"data copies and backups fail on tables with forced row-level security: as a superuser, run ALTER ROLE "+i.admin+" BYPASSRLS")
	warn(!i.readsSizes, "NO_SIZES_OF_CLOSED_DATABASES",
		"a scratch database that its owner closes counts at its last known size: as a superuser, run GRANT pg_read_all_stats TO "+i.admin)
	warn(len(i.openDatabases) > 0, "DATABASES_OPEN_TO_TENANTS", fmt.Sprintf(
		"only the gateway keeps projects' roles out of the server's other databases: as a superuser, run REVOKE ALL ON DATABASE %s FROM PUBLIC; GRANT CONNECT ON DATABASE %[1]s TO %s",
		strings.Join(i.openDatabases, ", "), i.admin))
	return append(warnings, i.hostWarnings...)
}

// RehearsalRole marks a server that a rehearsal of a restore has used. Its databases carry the same markers as
// the real ones, so nothing else tells them apart. The role has no rights, and its comment is the rehearsal's id.
const RehearsalRole = "axiomdb_rehearsal"

// Use says whom a server has served.
type Use struct {
	// RehearsalID is empty unless a rehearsal has marked the server.
	RehearsalID string
	// HasProjects is whether it holds the roles of a project, of any installation.
	HasProjects bool
}

// ReadUse changes nothing.
func ReadUse(ctx context.Context, adminURL string) (use Use, err error) {
	err = onPrimary(ctx, adminURL, func(conn *pgx.Conn) error {
		return conn.QueryRow(ctx, `
			SELECT coalesce(max(marker) FILTER (WHERE rolname = $1), ''), coalesce(bool_or(marker LIKE 'AxiomDB project %'), false)
			FROM (SELECT rolname, shobj_description(oid, 'pg_authid') AS marker FROM pg_roles) r`, RehearsalRole).Scan(&use.RehearsalID, &use.HasProjects)
	})
	return use, err
}

// MarkRehearsal marks a server as this rehearsal's, in place of any earlier one's.
func MarkRehearsal(ctx context.Context, adminURL, id string) error {
	return onPrimary(ctx, adminURL, func(conn *pgx.Conn) error {
		var statements string
		err := conn.QueryRow(ctx, `SELECT format('DROP ROLE IF EXISTS %1$I; CREATE ROLE %1$I; COMMENT ON ROLE %1$I IS %2$L', $1::text, $2::text)`,
			RehearsalRole, id).Scan(&statements)
		if err == nil {
			_, err = conn.Exec(ctx, statements)
		}
		return err
	})
}

func onPrimary(ctx context.Context, adminURL string, work func(*pgx.Conn) error) error {
	config, err := pgurl.Parse(adminURL)
	if err != nil {
		return fmt.Errorf("read the cluster's URL: %w", err)
	}
	config.ConnConfig.ConnectTimeout = inspectTimeout
	config.ConnConfig.RuntimeParams = map[string]string{"application_name": "axiomdb", "search_path": "pg_catalog"}
	conn, err := pgx.ConnectConfig(ctx, config.ConnConfig)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	return work(conn)
}
