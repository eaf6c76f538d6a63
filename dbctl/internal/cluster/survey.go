package cluster

import (
	"context"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"
)

// Survey is what the cluster holds for one project. Taking it connects to none of its databases.
type Survey struct {
	Branches map[string]Found // by branch id
	Scratch  []Found

	mayCreateDatabases bool
	tempFileLimits     []string // of each role; empty where none is set

	// These name the added roles that may log in, and those that may create databases.
	addedLogins, addedCreators []string
}

// Found is one database.
type Found struct {
	Name     string // need not be UTF-8
	InUse    bool
	Activity Activity
}

// Survey looks at these projects and at the branches listed under their ids.
// A project that has no roles in the cluster is left out.
func (c *Cluster) Survey(ctx context.Context, projects []Project, branchIDs map[string][]string) (map[string]*Survey, error) {
	surveys, projectOfRole, err := c.surveyRoles(ctx, projects)
	if err != nil {
		return nil, fmt.Errorf("survey roles: %w", err)
	}
	var markers []string
	var roles []uint32
	projectOfBranch := map[string]*Survey{}
	for projectID, survey := range surveys {
		for _, id := range branchIDs[projectID] {
			markers, projectOfBranch[id] = append(markers, Database{BranchID: id}.marker()), survey
		}
	}
	for role := range projectOfRole {
		roles = append(roles, role)
	}
	// The owner role can hand a database to the other two, so theirs count as well.
	rows, _ := c.pool.Query(ctx, `
		SELECT datname, datdba, marker, oid IN (SELECT datid FROM pg_stat_activity WHERE usesysid IS NOT NULL AND datid IS NOT NULL), `+activityColumns+`
		FROM (SELECT oid, datname, datdba, marker FROM `+platformDatabases+` d WHERE marker = ANY($1) AND NOT half_dropped
		      UNION ALL SELECT oid, datname, datdba, '' FROM pg_database WHERE datdba = ANY($2)) d
		ORDER BY oid`, markers, roles)
	var found Found
	var owner uint32
	var marker string
	_, err = pgx.ForEachRow(rows, append([]any{&found.Name, &owner, &marker, &found.InUse}, found.Activity.fields()...), func() error {
		if id, isBranch := strings.CutPrefix(marker, branchMarkerPrefix); isBranch {
			projectOfBranch[id].Branches[id] = found
		} else {
			projectOfRole[owner].Scratch = append(projectOfRole[owner].Scratch, found)
		}
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("survey databases: %w", err)
	}
	return surveys, nil
}

func (c *Cluster) surveyRoles(ctx context.Context, projects []Project) (byProject map[string]*Survey, byRole map[uint32]*Survey, err error) {
	var names, markers, projectIDs []string
	for _, p := range projects {
		for _, name := range p.RoleNames() {
			names, markers, projectIDs = append(names, name), append(markers, p.marker()), append(projectIDs, p.ID)
		}
	}
	rows, _ := c.pool.Query(ctx, `
		SELECT wanted.project, r.oid, r.rolcreatedb,
		       coalesce((SELECT split_part(setting, '=', 2) FROM unnest(r.rolconfig) setting WHERE starts_with(setting, 'temp_file_limit=')), '')
		FROM unnest($1::text[], $2::text[], $3::text[]) AS wanted (name, marker, project)
		JOIN pg_roles r ON r.rolname = wanted.name
		JOIN pg_shdescription d ON d.objoid = r.oid AND d.classoid = 'pg_authid'::regclass AND d.description = wanted.marker`,
		names, markers, projectIDs)
	byProject, byRole = map[string]*Survey{}, map[uint32]*Survey{}
	var projectID, tempFileLimit string
	var role uint32
	var createDB bool
	_, err = pgx.ForEachRow(rows, []any{&projectID, &role, &createDB, &tempFileLimit}, func() error {
		s := byProject[projectID]
		if s == nil {
			s = &Survey{Branches: map[string]Found{}}
		}
		s.mayCreateDatabases = s.mayCreateDatabases || createDB
		s.tempFileLimits = append(s.tempFileLimits, tempFileLimit)
		byProject[projectID], byRole[role] = s, s
		return nil
	})
	if err == nil && c.dedicated && len(projects) == 1 && byProject[projects[0].ID] != nil {
		err = c.surveyAddedRoles(ctx, projects[0], byProject[projects[0].ID], byRole)
	}
	return byProject, byRole, err
}

// surveyAddedRoles makes their databases count as scratch databases.
func (c *Cluster) surveyAddedRoles(ctx context.Context, p Project, s *Survey, byRole map[uint32]*Survey) error {
	rows, _ := c.pool.Query(ctx, `SELECT oid, rolname, rolcanlogin, rolcreatedb FROM pg_roles r WHERE `+isAdded, p.builtIn())
	var role uint32
	var name string
	var login, createDB bool
	_, err := pgx.ForEachRow(rows, []any{&role, &name, &login, &createDB}, func() error {
		if byRole[role] = s; login {
			s.addedLogins = append(s.addedLogins, name)
		}
		if createDB {
			s.addedCreators = append(s.addedCreators, name)
		}
		return nil
	})
	return err
}

// Size returns the bytes that a database takes on disk, or 0 if it is gone. It waits for no lock.
func (c *Cluster) Size(ctx context.Context, d Found) (int64, error) {
	return c.SizeAt(ctx, Location{OID: d.Activity.OID, Name: d.Name})
}

// SizeAt is Size for a database that was located.
func (c *Cluster) SizeAt(ctx context.Context, d Location) (int64, error) {
	var size int64
	err := c.pool.QueryRow(ctx,
		`SELECT coalesce((SELECT pg_database_size(oid) FROM pg_database WHERE oid = $1), 0)`, d.OID).Scan(&size)
	if err != nil {
		return 0, fmt.Errorf("read size of %q: %w", d.Name, err)
	}
	return size, nil
}

// BranchDatabases returns the name of each branch's database, by the branch's id.
func (c *Cluster) BranchDatabases(ctx context.Context) (map[string]string, error) {
	rows, _ := c.pool.Query(ctx, `SELECT marker, datname FROM `+platformDatabases+` d WHERE starts_with(marker, $1) AND NOT half_dropped`, branchMarkerPrefix)
	found := map[string]string{}
	var marker, name string
	_, err := pgx.ForEachRow(rows, []any{&marker, &name}, func() error {
		found[strings.TrimPrefix(marker, branchMarkerPrefix)] = name
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("list the branches' databases: %w", err)
	}
	return found, nil
}
