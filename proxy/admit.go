package proxy

import (
	"context"
	"crypto/sha256"
	"errors"
	"slices"
	"time"

	"axiomdb/internal/pgdefaults"
	"axiomdb/internal/quota"
	"axiomdb/netpolicy"
	"axiomdb/proxy/internal/backend"
	"axiomdb/proxy/internal/login"
	"axiomdb/proxy/internal/refusal"
	"axiomdb/proxy/internal/wire"
)

// route is where a client that has proved its password is going.
type route struct {
	project  *Project
	branch   *Branch
	role     string
	password [sha256.Size]byte // its stored key
	scratch  string            // the name of a scratch database of the branch, or empty for its own
}

// startupSettings puts main's guarded settings first, so that the client's own still win.
// A dedicated main needs none, because no other branch has its roles.
func (r route) startupSettings(own map[string]string) backend.Settings {
	if r.branch.Main && r.scratch == "" && !r.branch.Server.isDedicated() {
		own["options"] = pgdefaults.OfMain(r.branch.Server.Settings, r.branch.Settings).Options() + own["options"]
	}
	return backend.NewSettings(own)
}

// maintenanceDatabase is where tools go to create and drop others. It leads to the password's branch.
const maintenanceDatabase = "postgres"

// admit checks the address, then the password, then the database, and touches no backend.
// Each refusal gets a second look at a fresh directory, so that a change made a
// moment ago already counts.
func (g *Gateway) admit(ctx context.Context, conn *login.Conn, from origin, startup *wire.Startup) (route, error) {
	if startup.Replication {
		return route{}, refusal.Replication()
	}
	project, err := g.findProject(from, startup.User)
	if err != nil {
		g.config.Directory.Refresh(ctx, startup.User)
		if project, err = g.findProject(from, startup.User); err != nil {
			return route{}, err
		}
	}

	role := project.Roles[startup.User]
	proof, err := conn.Challenge(role.Salt, role.Iterations)
	if err != nil {
		return route{}, err
	}
	if follower, ok := g.config.Directory.(Follower); ok {
		follower.CatchUp(ctx, project.ID)
	}
	found, signature, err := g.findRoute(ctx, from, startup, proof)
	if reason := refusal.From(err); reason != nil && !errors.Is(reason.Cause, ErrNoMemory) { // That has had its wait.
		g.config.Directory.Refresh(ctx, startup.User)
		found, signature, err = g.findRoute(ctx, from, startup, proof)
	}
	if signature != "" {
		conn.Accept(signature)
	}
	return found, err
}

func (g *Gateway) findProject(from origin, role string) (*Project, error) {
	project := g.config.Directory.Project(role)
	if project == nil || !project.Policy.Admit(from.addr, from.port, time.Now()).Admitted() {
		return nil, refusal.NotAdmitted(role, from.addr, from.port, from.portNumber)
	}
	return project, nil
}

// findRoute also returns a signature with an error that only the holder of a password may see.
func (g *Gateway) findRoute(ctx context.Context, from origin, startup *wire.Startup, proof *login.Proof) (found route, signature string, err error) {
	project, err := g.findProject(from, startup.User)
	if err != nil {
		return route{}, "", err
	}
	role := project.Roles[startup.User]
	isAsked := func(b *Branch) bool { return b.Database == startup.Database }
	isBranch := slices.ContainsFunc(project.Branches, isAsked)
	password, signature := verify(proof, role.Passwords, func(b *Branch) bool { return !isBranch || isAsked(b) })
	branch := password.Branch
	if branch == nil {
		return route{}, "", refusal.WrongPassword(startup.User)
	}
	found = route{project: project, branch: branch, role: startup.User, password: password.StoredKey}
	if !isBranch && startup.Database != maintenanceDatabase {
		if !role.Owner || from.port != netpolicy.Direct {
			return route{}, signature, refusal.UnknownDatabase(startup.Database)
		}
		found.scratch = startup.Database
	}
	if status := branch.statusAt(time.Now()); status != statusActive {
		return route{}, signature, refusal.BranchUnavailable(branch.Slug, branch.ID, status)
	}
	if project.quotaVerdict(branch, startup.User, from.port, time.Now()) == quota.Refuse {
		return route{}, signature, refusal.OverQuota(project.StorageUsedBytes, project.StorageQuotaBytes)
	}
	if found.scratch == "" {
		return found, signature, nil
	}

	ctx, cancel := context.WithTimeout(ctx, g.config.LoginTimeout+branch.Server.WakeTimeout)
	defer cancel()
	scratch, err := g.config.Directory.OpenScratch(ctx, project, branch, startup.User, found.scratch)
	switch {
	case err != nil:
		return route{}, signature, refusal.ScratchUnknown(err)
	case scratch.BeyondCap:
		return route{}, signature, refusal.TooManyScratchDatabases(found.scratch, project.MaxScratchDatabases)
	case scratch.BranchID == "":
		return route{}, signature, refusal.UnknownDatabase(found.scratch)
	case scratch.BranchID != branch.ID:
		return route{}, "", refusal.WrongPassword(startup.User)
	}
	return found, signature, nil
}

// verify returns the password, of a wanted branch, that the client has proved, or the zero Password.
func verify(proof *login.Proof, passwords []Password, wanted func(*Branch) bool) (proved Password, signature string) {
	now := time.Now()
	for _, password := range passwords {
		if !wanted(password.Branch) || !password.worksAt(now) {
			continue
		}
		if signature, ok := proof.Verify(password.StoredKey, password.ServerKey); ok {
			return password, signature
		}
	}
	return Password{}, ""
}
