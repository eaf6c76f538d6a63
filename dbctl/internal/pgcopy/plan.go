package pgcopy

import "slices"

// plan sorts an archive's entries by who restores them, and when. Each list keeps
// the archive's order, which respects dependencies.
type plan struct {
	extensions   []extension // created beforehand, with their schemas
	adminGrants  []entry     // privileges on the objects of extensions and of PostgreSQL itself
	adminData    []entry     // rows and positions of extensions' tables and sequences
	largeObjects []entry     // empty ones of the project's roles, which keep their owner
	definitions  []entry     // all that must exist before rows are loaded
	data         []entry     // rows, sequence positions and the content of large objects
	postData     []entry     // indexes, constraints, triggers and policies
	publications []entry     // with their tables and comments
	grants       []entry     // privileges, which may take rights from the owner role itself
}

func makePlan(entries []entry, inv *inventory, projectRoles []string) plan {
	var p plan
	listed := make(map[uint32]bool, len(entries))
	omitted := make(map[uint32]bool)
	published := make(map[uint32]bool)
	for _, e := range entries {
		listed[e.id] = true
	}
	pastDefinitions := false
	for _, e := range entries {
		// pg_dump puts every table before the first entry of these kinds.
		pastDefinitions = pastDefinitions ||
			e.is("CONSTRAINT", "CHECK CONSTRAINT", "FK CONSTRAINT", "INDEX", "RULE", "TRIGGER", "POLICY", "ROW SECURITY")
		switch {
		case e.is("ENCODING", "STDSTRINGS", "SEARCHPATH", "DATABASE"):
			// pg_restore applies the first three by itself, and the database is the platform's.
			omitted[e.id] = true
		case e.is("EXTENSION"):
			omitted[e.id] = true
			if i := slices.IndexFunc(inv.extensions, func(x extension) bool { return x.OID == e.oid }); i >= 0 {
				p.extensions = append(p.extensions, inv.extensions[i])
			}
		case e.is("SCHEMA") && inv.preparesSchema(e.oid):
			// Its comment and privileges are still restored.
		case e.is("PUBLICATION"), e.is("COMMENT", "SECURITY LABEL") && e.dependsOnAny(published):
			published[e.id] = true
			if inv.publishes {
				p.publications = append(p.publications, e)
			}
		case e.is("EVENT TRIGGER"), e.is("DEFAULT ACL") && !e.ownedBy(projectRoles):
			omitted[e.id] = true
		case e.is("COMMENT", "SECURITY LABEL", "ACL") && e.dependsOnAny(omitted):
		case e.data && (e.is("MATERIALIZED VIEW") || inv.hasTable(e.oid)):
			// Views are refreshed last, and these rows lie beside the archive.
		case e.is("ACL") && !e.dependsOnAny(listed):
			p.adminGrants = append(p.adminGrants, e)
		case e.data && !e.dependsOnAny(listed):
			p.adminData = append(p.adminData, e)
		case e.is("BLOB") && e.ownedBy(projectRoles):
			p.largeObjects = append(p.largeObjects, e)
		case e.data, e.is("BLOBS"):
			p.data = append(p.data, e)
		case e.is("ACL", "DEFAULT ACL"):
			p.grants = append(p.grants, e)
		case pastDefinitions:
			p.postData = append(p.postData, e)
		default:
			p.definitions = append(p.definitions, e)
		}
	}
	return p
}

func (e entry) dependsOnAny(ids map[uint32]bool) bool {
	return slices.ContainsFunc(e.dependsOn, func(id uint32) bool { return ids[id] })
}

// preparesSchema reports whether a schema of the source exists before the restore starts.
func (inv *inventory) preparesSchema(oid uint32) bool {
	return oid == firstSchemaOID || slices.ContainsFunc(inv.extensions, func(x extension) bool { return x.SchemaOID == oid })
}
