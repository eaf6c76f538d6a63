package routes

import (
	"reflect"
	"slices"

	"axiomdb/internal/catalog"
	"axiomdb/internal/names"
	"axiomdb/internal/secrets"
	"axiomdb/netpolicy"
	"axiomdb/proxy"
)

// snapshot never changes once it is published.
type snapshot map[names.Project]entry

type entry struct {
	source   *catalog.ProjectRoute
	compiled *proxy.Project
}

// with returns s after a load. What filter selected and the load did not return is gone.
func (s snapshot) with(filter catalog.RouteFilter, loaded []catalog.ProjectRoute, d *Directory) snapshot {
	next := make(snapshot, len(s))
	if !filter.All {
		asked := make(map[string]bool, len(filter.ProjectIDs))
		for _, id := range filter.ProjectIDs {
			asked[id] = true
		}
		for name, e := range s {
			if !asked[e.source.ID] {
				next[name] = e
			}
		}
		for _, name := range filter.Projects {
			delete(next, name)
		}
	}
	for _, route := range loaded {
		name := names.Project{AppKey: route.AppKey, Env: route.Env}
		// The gateway looks over a project's clients only when its pointer changes.
		if old := s[name]; reflect.DeepEqual(old.source, &route) && !slices.ContainsFunc(old.compiled.Branches, d.isOutdated) {
			next[name] = old
		} else {
			next[name] = entry{source: &route, compiled: d.compile(route)}
		}
	}
	return next
}

// isOutdated reports whether the address, the budget or the settings of a branch's cluster have changed since it was compiled.
func (d *Directory) isOutdated(b *proxy.Branch) bool {
	return b.Server.Link == nil && b.Server != d.server(b.Server.ID).route.Load()
}

func (d *Directory) compile(route catalog.ProjectRoute) *proxy.Project {
	name := names.Project{AppKey: route.AppKey, Env: route.Env}
	project := &proxy.Project{
		ID:               route.ID,
		Policy:           compilePolicy(route),
		Roles:            map[string]*proxy.Role{},
		PoolSize:         route.PoolSize,
		MaxDirectClients: route.MaxDirectClients,
		MaxPooledClients: route.MaxPooledClients,

		MaxScratchDatabases: route.MaxScratchDatabases,
		TransactionPooling:  route.PoolMode == "transaction",
		QuotaState:          route.QuotaState,
		StorageUsedBytes:    route.StorageUsedBytes,
		StorageQuotaBytes:   route.StorageQuotaBytes,
	}
	for _, role := range names.Roles() {
		roleName := name.Role(role)
		project.Roles[roleName] = &proxy.Role{
			Owner:           role == names.Owner,
			Salt:            d.config.Key.LoginSalt(roleName),
			Iterations:      secrets.LoginIterations,
			BackendPassword: d.config.Key.BackendPassword(route.ID, roleName),
		}
	}
	for _, b := range route.Branches {
		server, err := d.compileServer(b)
		if err != nil {
			d.config.Logger.Error("a server is unusable", "branch_id", b.ID, "error", err)
			continue
		}
		branch := &proxy.Branch{
			ID: b.ID, Server: server, Slug: b.Slug, Database: b.DatabaseName, Status: b.Status, Main: b.Slug == names.MainSlug,
			ExpiresAt: b.ExpiresAt, ReplacedAt: b.ReplacedAt, ReleaseBackendsUntil: b.ReleaseBackendsUntil,
			Settings: b.Settings, QuotaExemptUntil: b.QuotaExemptUntil, GrewWhileBlocked: b.GrewWhileBlocked,
		}
		if route.Status == catalog.Deleting {
			branch.Status = catalog.Deleting
		}
		project.Branches = append(project.Branches, branch)
		for _, stored := range b.Credentials {
			credential, err := d.config.Key.OpenCredential(stored.Sealed, b.ID, string(stored.Role))
			if err != nil {
				// One damaged row must not take the other branches down.
				d.config.Logger.Error("a password is unusable", "branch_id", b.ID, "error", err)
				continue
			}
			role := project.Roles[name.Role(stored.Role)]
			role.Passwords = append(role.Passwords, proxy.Password{
				Branch: branch, StoredKey: credential.Verifier.StoredKey, ServerKey: credential.Verifier.ServerKey, ExpiresAt: stored.ExpiresAt,
			})
		}
	}
	return project
}

func (d *Directory) compileServer(b catalog.BranchRoute) (*proxy.Server, error) {
	if b.Host.ID != "" {
		return d.compileDedicated(b)
	}
	return d.server(b.ServerID).route.Load(), nil
}

func compilePolicy(route catalog.ProjectRoute) *netpolicy.Policy {
	rules := make([]netpolicy.Rule, len(route.Rules))
	for i, rule := range route.Rules {
		rules[i] = netpolicy.Rule{CIDR: rule.CIDR, Ports: netpolicy.Ports(rule.Ports), ExpiresAt: rule.ExpiresAt}
	}
	return netpolicy.Compile(netpolicy.Mode(route.NetworkMode), rules)
}
