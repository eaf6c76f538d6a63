package branches

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"axiomdb/control/internal/access"
	"axiomdb/control/internal/fault"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/catalog/jobs"
)

// allowedSettings are defaults that any role could set for its own session, and
// that neither load code, name a role or a file, nor end a pool's idle backends.
func allowedSettings() []string {
	return []string{
		"bytea_output", "client_min_messages", "datestyle", "default_statistics_target", "default_text_search_config",
		"default_transaction_isolation", "extra_float_digits", "idle_in_transaction_session_timeout", "intervalstyle", "jit",
		"lock_timeout", "plan_cache_mode", "random_page_cost", "search_path", "statement_timeout", "synchronous_commit", "timezone", "work_mem",
	}
}

// checkSettings turns a patch's JSON values into text, and has the catalog's own PostgreSQL try each.
// A bad value so changes nothing, also not the other fields of its request.
func (s *Service) checkSettings(ctx context.Context, given map[string]json.RawMessage) (db.SettingsPatch, error) {
	patch := db.SettingsPatch{}
	for _, spelled := range slices.Sorted(maps.Keys(given)) {
		name, field := strings.ToLower(spelled), "pg_settings."+fault.Shorten(spelled)
		if !slices.Contains(allowedSettings(), name) {
			return nil, fault.Invalid(field, "%s is not a setting that a branch can have: choose from %s", fault.Quote(spelled), strings.Join(allowedSettings(), ", "))
		}
		if _, twice := patch[name]; twice {
			return nil, fault.Invalid(field, "%s is given twice: keep one", name)
		}
		var value *string
		if json.Unmarshal(given[spelled], &value) != nil {
			if name == "search_path" { // PostgreSQL would take anything for the name of a schema.
				return nil, fault.Invalid(field, `search_path must be a string, such as "app, public"`)
			}
			value = new(string(given[spelled])) // A number or a boolean, which PostgreSQL spells as JSON does.
		}
		if patch[name] = value; value == nil {
			continue
		}
		err := s.Queries.TrySetting(ctx, name, *value)
		if refusal, ok := errors.AsType[*pgconn.PgError](err); ok && !catalog.IsUnavailable(err) {
			return nil, fault.Invalid(field, "PostgreSQL refuses %s for %s: %s", fault.Quote(*value), name,
				strings.Join(strings.Fields(refusal.Message+". "+refusal.Detail+" "+refusal.Hint), " "))
		}
		if err != nil {
			return nil, fmt.Errorf("try setting %s: %w", name, err)
		}
	}
	return patch, nil
}

// startConfiguring returns a zero job if the patch has nothing to change.
func startConfiguring(ctx context.Context, tx catalog.Tx, a access.Grant, patch db.SettingsPatch, renames bool) (db.Job, error) {
	if len(patch) == 0 {
		return db.Job{}, nil
	}
	queued, err := access.QueuedJobs(ctx, tx.Queries, a.Branch)
	if err != nil {
		return db.Job{}, err
	}
	mayChange := slices.ContainsFunc(queued, func(job db.Job) bool {
		return jobs.Is[jobs.ConfigureBranch](job) || access.ReplacesContent(job)
	})
	if maps.Equal(a.Branch.PgSettings.With(patch), a.Branch.PgSettings) && !mayChange {
		return db.Job{}, nil
	}
	if renames {
		return db.Job{}, fault.Invalid("pg_settings", "slug and pg_settings cannot change together, since either can fail alone: send two requests")
	}
	if err := a.RequireOnMain(access.ChangeMain); err != nil {
		return db.Job{}, err
	}
	if err := access.RequireActiveOrExpired(a.Branch, "given other settings"); err != nil {
		return db.Job{}, err
	}
	if err := access.RequireRoomInQueue(a.Branch, queued); err != nil {
		return db.Job{}, err
	}
	return a.Enqueue(ctx, tx, jobs.ConfigureBranch{PgSettings: patch})
}

// startReplicating turns logical replication on or off. If there is nothing to change, it returns the request's other job.
func startReplicating(ctx context.Context, tx catalog.Tx, a access.Grant, wanted *bool, other db.Job, renames bool) (db.Job, error) {
	if wanted == nil {
		return other, nil
	}
	queued, err := access.QueuedJobs(ctx, tx.Queries, a.Branch)
	if err != nil || *wanted == a.Branch.LogicalReplication && !slices.ContainsFunc(queued, jobs.Is[jobs.ConfigureReplication]) {
		return other, err
	}
	if err := a.Require(access.Replicate); err != nil {
		return other, err
	}
	switch {
	case a.Branch.Hosting != db.Dedicated:
		return other, fault.New(fault.NeedsDedicatedHosting,
			"branch %s is on a shared cluster, and only a branch with dedicated hosting has logical replication", a.Branch.Slug).At("logical_replication")
	case renames || other.ID != "":
		return other, fault.Invalid("logical_replication", "logical_replication cannot change together with slug or pg_settings, since each can fail alone: send two requests")
	}
	if err := cmp.Or(access.RequireActive(a.Branch, "restarted for replication"), access.RequireRoomInQueue(a.Branch, queued)); err != nil {
		return other, err
	}
	before, after := a.Branch, a.Branch
	before.LogicalReplication, after.LogicalReplication = !*wanted, *wanted
	if err := a.Record(ctx, tx, audit.BranchChange(before, after)); err != nil {
		return other, err
	}
	return a.Enqueue(ctx, tx, jobs.ConfigureReplication{Enabled: *wanted})
}
