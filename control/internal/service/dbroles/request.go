package dbroles

import (
	"regexp"
	"slices"
	"strings"

	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/input"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
	"axiomdb/internal/names"
)

// NewRole is a request to add or change a role. What it leaves out stays as it is.
type NewRole struct {
	Name        string    `json:"name"`
	Login       *bool     `json:"login"`
	Replication *bool     `json:"replication"`
	ReadSchemas *[]string `json:"read_schemas"`
	GrantTo     *[]string `json:"grant_to"`
}

func (r NewRole) over(present jobs.RoleRights) jobs.RoleRights {
	return jobs.RoleRights{
		Login: input.Or(r.Login, present.Login), Replication: input.Or(r.Replication, present.Replication),
		ReadSchemas: asSet(input.Or(r.ReadSchemas, present.ReadSchemas)), GrantTo: asSet(input.Or(r.GrantTo, present.GrantTo)),
	}
}

// asSet never returns nil, which the catalog would take for null.
func asSet(list []string) []string {
	set := append([]string{}, list...)
	slices.Sort(set)
	return slices.Compact(set)
}

func areEqual(a, b jobs.RoleRights) bool {
	return a.Login == b.Login && a.Replication == b.Replication && slices.Equal(a.ReadSchemas, b.ReadSchemas) && slices.Equal(a.GrantTo, b.GrantTo)
}

// namePattern keeps to ASCII, so that no name looks like another.
var namePattern = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_.-]*$`)

func isOfProject(name string) bool {
	roles := names.Roles()
	return slices.Contains(roles[:], names.Role(name))
}

func checkName(name string) error {
	if !namePattern.MatchString(name) || len(name) > names.MaxIdentifier {
		return fault.Invalid("name", "name must have up to %d letters, digits, underscores, hyphens and dots, and start with a letter or an underscore", names.MaxIdentifier)
	}
	folded := strings.NewReplacer("-", "_", ".", "_").Replace(strings.ToLower(name))
	if _, _, ofProject := names.ParseRole(folded); ofProject || isOfProject(folded) {
		return fault.Invalid("name", "%s looks like one of a project's three roles: choose another name", name)
	}
	reserved := []string{"postgres", "public", "none", "user", "current_user", "current_role", "session_user"}
	if slices.Contains(reserved, folded) || strings.HasPrefix(folded, "pg_") || strings.HasPrefix(folded, "axiomdb") {
		return fault.Invalid("name", "%s is reserved, as are all names that start with pg_ or axiomdb: choose another name", name)
	}
	return nil
}

// checkRights is given all of the branch's roles.
func checkRights(name string, rights jobs.RoleRights, all []db.BranchRole) error {
	switch {
	case rights.Replication && !rights.Login:
		return fault.Invalid("replication", "a role with replication needs a login")
	case rights.Replication && len(rights.GrantTo) > 0:
		return fault.Invalid("grant_to", "a role with replication cannot be granted to others, since SET ROLE would let them replicate")
	}
	for _, schema := range rights.ReadSchemas {
		if len(schema) > names.MaxIdentifier || strings.HasPrefix(schema, "pg_") || schema == "information_schema" {
			return fault.Invalid("read_schemas", "%s cannot be read this way: name a schema of at most %d bytes, and none of PostgreSQL's own", fault.Quote(schema), names.MaxIdentifier)
		}
	}
	for _, member := range rights.GrantTo {
		isOther := func(r db.BranchRole) bool { return r.Name == member && r.Name != name && r.Status != catalog.Deleting }
		if !isOfProject(member) && !slices.ContainsFunc(all, isOther) {
			return fault.Invalid("grant_to", "%s is not owner, rw, ro or another role in the branch's list", fault.Quote(member))
		}
	}
	return nil
}
