package pgcopy

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/dbctl/internal/cluster"
)

const recreateTimeout = time.Minute

// restorer turns an image into a database. All that the tenant wrote runs as the
// owner role; the admin only prepares the empty database and reads its catalogs.
type restorer struct {
	image        *image
	plan         plan
	cluster      *cluster.Cluster
	project      cluster.Project
	build        *cluster.Build
	admin, owner *pgx.Conn
	meter        *meter
	warnings     warnings
	tenant       cluster.Login // the owner role's, with the source's formats once there are rows
	census       census        // what the database must end with

	lenient    bool    // constraints come after the rows, and may stay NOT VALID (constraints.go)
	checks     []check // those that a lenient restore has dropped
	judgesRows bool    // the work at hand fails if a row breaks a constraint
}

// restore does all that depends on the image alone, and returns the warnings that it adds to the image's.
func restore(ctx context.Context, c *cluster.Cluster, project cluster.Project, img *image, build *cluster.Build, m *meter) (warnings, error) {
	m.begin(StepSchema)
	entries, err := listArchive(ctx, c, img.archive)
	if err != nil {
		return nil, err
	}
	strict := restorer{
		image: img, plan: makePlan(entries, img.inventory, project.RoleNames()),
		cluster: c, project: project, build: build, tenant: build.Owner(), meter: m,
	}
	lenient := strict
	lenient.lenient = true
	err = strict.run(ctx)
	// A check's function can fail in any way, so the error does not tell whether a constraint is the cause.
	if err == nil || !strict.judgesRows || img.scope == someRows || ctx.Err() != nil {
		return strict.warnings, err
	}
	m.begin(StepSchema)
	// The end of ctx would close the build's connection, which another capture may need.
	recreateCtx, cancel := context.WithTimeout(context.WithoutCancel(ctx), recreateTimeout)
	defer cancel()
	if recreateErr := build.Recreate(recreateCtx, img.locale); recreateErr != nil {
		return nil, errors.Join(err, recreateErr)
	}
	err = lenient.run(ctx)
	return lenient.warnings, err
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
	r.census = maps.Clone(r.image.census)
	for _, stage := range []func(context.Context) error{r.prepare, r.restoreContent, r.verify} {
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
			return fmt.Errorf("create extension %q: %w", x.Name, err)
		}
	}
	if _, err := r.owner.Exec(ctx, r.image.tenantSettings()); err != nil {
		return err
	}
	// The database holds none of the tenant's code yet, so the admin can load rows.
	if err := restoreEntries(ctx, r.build.Admin(), r.image.archive, r.plan.adminData); err != nil {
		return err
	}
	if err := r.restoreGrants(ctx, r.build.Admin(), r.plan.adminGrants); err != nil {
		return err
	}
	return runRestore(ctx, r.build.Owner().Run, r.image.archive, r.plan.largeObjects, nil)
}

// step is a run of entries and, if pause is set, work that must follow it.
type step struct {
	entries []entry
	pause   bool
	then    func() error
}

// restoreContent stops pg_restore only where there is work to do in between.
func (r *restorer) restoreContent(ctx context.Context) error {
	img := r.image
	steps, lent := r.definitionSteps(ctx)
	steps = append(steps, step{nil, len(img.tables)+len(r.plan.data) > 0, func() error { return r.load(ctx) }})
	if r.lenient {
		steps = append(steps, step{nil, true, func() error { return r.restoreLeniently(ctx) }})
	} else {
		steps = append(steps, step{entries: r.plan.postData})
	}
	steps = append(steps,
		step{nil, img.scope != someRows, func() error {
			r.judgesRows = false
			return analyze(ctx, r.owner)
		}},
		step{nil, len(r.plan.publications) > 0, func() error { return r.restorePublications(ctx) }},
		step{nil, len(lent) > 0, func() error { return takeBackPaths(ctx, r.owner, lent) }},
		step{nil, len(img.handovers) > 0, func() error { return handOver(ctx, r.owner, img.handovers) }},
	)
	var pending []entry
	for _, part := range steps {
		pending = append(pending, part.entries...)
		if !part.pause {
			continue
		}
		if err := restoreEntries(ctx, r.tenant, img.archive, pending); err != nil {
			return err
		}
		if err := part.then(); err != nil {
			return err
		}
		pending = nil
	}
	// Only a schema copy has entries left, and saves a run of pg_restore by taking them along.
	return r.restoreGrants(ctx, r.tenant, append(pending, r.plan.grants...))
}
