package pgcopy

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/jackc/pgx/v5"

	"axiomdb/dbctl/internal/cluster"
)

// restorer turns an image into a database. All that the tenant wrote runs as the
// owner role; the admin only prepares the empty database and reads its catalogs.
type restorer struct {
	image        *image
	contents     *contents
	plan         plan
	cluster      *cluster.Cluster
	project      cluster.Project
	build        *cluster.Build
	admin, owner *pgx.Conn
	script       *script // the owner role's, for the archive's entries
	meter        *meter
	loaded       *atomic.Int64 // bytes of rows
	warnings     warnings
	tenantPath   string // the source's search_path
	census       census // what the database must end with

	operators   map[uint32][]string // the schemas of those that an entry uses, by its oid
	rowEntries  map[uint32]entry    // by their table's oid
	lent        []pathlessFunction
	checks      []check          // those that were dropped until the rows are in
	spread      map[uint32]bool  // the ids of foreign keys that went to their table's partitions
	ungenerated map[string]bool  // the columns that lost their expression, by columnName, and whether a warning says so
	missing     map[uint32]error // why an entry is not restored, or not yet, by its id (refusals.go)
}

// restore does all that depends on the image alone, and returns the warnings that it adds to the image's.
func restore(ctx context.Context, c *cluster.Cluster, project cluster.Project, img *image, build *cluster.Build, m *meter) (warnings, error) {
	m.begin(StepSchema)
	dump, err := readContents(img.archive)
	if err != nil {
		return nil, err
	}
	if img.unrecorded {
		for i := range dump.entries {
			e := &dump.entries[i]
			e.sql, e.dropSQL, e.copySQL = quoteKeywords(e.sql), quoteKeywords(e.dropSQL), quoteKeywords(e.copySQL)
		}
	}
	r := restorer{
		image: img, contents: dump, plan: makePlan(dump.entries, img.inventory, project.RoleNames()),
		cluster: c, project: project, build: build, meter: m, loaded: new(atomic.Int64), census: maps.Clone(img.census),
		operators: operatorsByEntry(img.uses), rowEntries: map[uint32]entry{}, spread: map[uint32]bool{}, missing: map[uint32]error{},
		ungenerated: map[string]bool{},
	}
	if img.withoutRows {
		r.plan.data, r.plan.objectData = nil, nil
	}
	err = r.run(ctx)
	return r.warnings, err
}

func (r *restorer) run(ctx context.Context) (err error) {
	if r.admin, err = r.build.Admin().Connect(ctx); err != nil {
		return err
	}
	defer cluster.Disconnect(ctx, r.admin)
	if r.owner, err = r.build.Owner().Connect(ctx); err != nil {
		return err
	}
	defer cluster.Disconnect(ctx, r.owner)
	if r.script, err = openScript(ctx, r.build.Owner(), r.image.encoding); err != nil {
		return err
	}
	defer cluster.Disconnect(ctx, r.script.conn)
	for _, stage := range []func(context.Context) error{
		r.prepare, r.restoreTables, r.verifyGenerated, r.restorePostData, r.restorePublications, r.takeBackPaths, r.handOver,
		func(ctx context.Context) error { return r.restoreGrants(ctx, r.build.Owner(), r.plan.grants) },
		r.verifyCensus, r.verifyUses,
	} {
		if err := stage(ctx); err != nil {
			return err
		}
	}
	// Only now, or grants that were revoked in the source would have come back.
	return r.project.ReinstateDefaultPrivileges(ctx, r.admin)
}

// prepare makes what a dump takes for granted, and what the owner role may not make.
func (r *restorer) prepare(ctx context.Context) error {
	if _, err := r.admin.Exec(ctx, r.image.public.sql(r.project)); err != nil {
		return fmt.Errorf("prepare schema public: %w", err)
	}
	for _, x := range r.plan.extensions {
		if err := r.createExtension(ctx, x); err != nil {
			at := slices.IndexFunc(r.contents.entries, func(e entry) bool { return e.kind == "EXTENSION" && e.oid == x.OID })
			if err := r.leaveOut(ctx, r.contents.entries[at], err); err != nil {
				return err
			}
		}
	}
	if _, err := r.owner.Exec(ctx, r.image.tenantSettings()); err != nil {
		return err
	}
	if err := r.loadExtensionTables(ctx); err != nil {
		return err
	}
	if err := r.restoreGrants(ctx, r.build.Admin(), r.plan.adminGrants); err != nil {
		return err
	}
	if err := runRestore(ctx, r.build.Owner().Run, r.image.archive, r.plan.largeObjects, nil); err != nil {
		return err
	}
	return restoreEntries(ctx, r.build.Owner(), r.image.archive, r.plan.otherObjects)
}

// loadExtensionTables runs while the database holds none of the tenant's code, so the admin can load rows.
func (r *restorer) loadExtensionTables(ctx context.Context) error {
	if len(r.plan.adminData) == 0 {
		return nil
	}
	admin, err := openScript(ctx, r.build.Admin(), r.image.encoding)
	if err != nil {
		return err
	}
	defer cluster.Disconnect(ctx, admin.conn)
	for _, e := range r.plan.adminData {
		if e.hasRows() {
			err = r.loadRows(ctx, admin.conn, e)
		} else {
			err = admin.define(ctx, e.sql, nil)
		}
		if err != nil {
			if err := r.leaveOut(ctx, e, err); err != nil {
				return err
			}
		}
	}
	return nil
}

// restoreTables creates the definitions and loads the rows.
func (r *restorer) restoreTables(ctx context.Context) error {
	refused, err := r.attempt(ctx, r.plan.definitions)
	if err != nil {
		return err
	}
	loads := len(r.plan.data)+len(r.plan.objectData) > 0
	if loads {
		if err := r.beginLoad(ctx); err != nil {
			return err
		}
	}
	if err := r.insist(ctx, append(refused, r.plan.data...)); err != nil || !loads {
		return err
	}
	r.meter.begin(StepIndex)
	if err := checkLooseKeys(ctx, r.owner, r.image.looseKeys); err != nil {
		return err
	}
	return setPositions(ctx, r.owner, r.image.sequences)
}

// restorePostData validates checks when their functions have indexes to use, and before policies hide rows from them.
func (r *restorer) restorePostData(ctx context.Context) error {
	entries := r.plan.postData
	policies := slices.IndexFunc(entries, func(e entry) bool { return e.is("ROW SECURITY") })
	if policies < 0 {
		policies = len(entries)
	}
	if err := r.addChecks(ctx); err != nil {
		return err
	}
	if err := r.restoreOrLeaveOut(ctx, entries[:policies]); err != nil {
		return err
	}
	if err := r.validateChecks(ctx); err != nil {
		return err
	}
	if err := r.restoreOrLeaveOut(ctx, entries[policies:]); err != nil || r.image.scope == someRows {
		return err
	}
	return analyze(ctx, r.owner)
}
