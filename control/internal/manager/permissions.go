package manager

import (
	"context"
	"fmt"
	"strings"

	"axiomdb/control/internal/fault"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
)

// standing is what a caller is to a project or branch. Several together are a set.
type standing uint8

const (
	owner standing = 1 << iota // admins too
	member
	viewer
	ci
	ciOnItsBranch // a ci token, on a branch that a ci token made
	branchHolder  // a branch token

	outsider standing = 0

	editors = owner | member
	team    = editors | viewer
)

// permission is something to do in a project, and who may do it.
type permission struct {
	to     string
	heldBy standing
}

// Who may do what. A service token has the standing of its role.
var (
	seeProject          = permission{"see this project", team | ci | branchHolder}
	readProject         = permission{"read this project", team | ci}
	changeSettings      = permission{"change this project's settings", owner}
	readBranch          = permission{"read this branch", team | ci | branchHolder}
	createBranch        = permission{"create branches", editors | ci}
	keepForever         = permission{"give a branch the lifespan forever", owner}
	readCredentials     = permission{"read this branch's credentials", editors | ciOnItsBranch | branchHolder}
	deleteProject       = permission{"delete this project", owner}
	readTeam            = permission{"list this project's team", team}
	changeTeam          = permission{"change this project's team", owner}
	manageServiceTokens = permission{"manage this project's tokens", owner}
	readAudit           = permission{"read the audit trail", team}
	readUsage           = permission{"read this project's usage", team}
	editBranch          = permission{"change this branch", editors | ciOnItsBranch}
	deleteBranch        = permission{"delete this branch", editors | ciOnItsBranch}
	readMetrics         = permission{"read this branch's metrics", team | ciOnItsBranch | branchHolder}
	readConnections     = permission{"list this branch's connections", team | ciOnItsBranch}
	endConnection       = permission{"end this branch's connections", editors | ciOnItsBranch}
	readScratch         = permission{"list scratch databases", team}
	dropScratch         = permission{"drop scratch databases", editors}
	readRules           = permission{"read network rules", team}
	addRule             = permission{"add network rules", editors | ci}
	addLastingRule      = permission{"add a rule that never expires", editors}
	addRangeRule        = permission{"add a rule for more than one address", owner}
	removeOwnRule       = permission{"remove network rules", editors | ci}
	removeOthersRule    = permission{"remove a rule that someone else added", owner}

	// Whoever may copy, restore or download rows can read them all, so these go with main's credentials.
	copyData        = permission{"copy a branch's data", editors}
	downloadBackup  = permission{"download backups", editors}
	restoreAsBranch = permission{"restore a backup into a new branch", editors}

	restoreOverQuota  = permission{"restore a backup past the storage quota", owner}
	restoreInPlace    = permission{"restore a backup in place", owner}
	resetBranch       = permission{"reset this branch", editors | ciOnItsBranch}
	changeMain        = permission{"change the settings or extensions of main", owner}
	rotateCredentials = permission{"rotate credentials", owner}
	readBackups       = permission{"list backups", team}
	takeBackup        = permission{"take backups", editors}
	deleteOwnBackup   = permission{"delete backups", editors}
	deleteAnyBackup   = permission{"delete a backup that it did not ask for", owner}

	readExtensions   = permission{"list this branch's extensions", team | ciOnItsBranch | branchHolder}
	installExtension = permission{"install extensions in this branch", editors | ciOnItsBranch}

	// These show no more than the branch's credentials would. A diff also shows another branch's schema, which a ci token can copy.
	runQuery   = permission{"run SQL in this branch", readCredentials.heldBy}
	readTables = permission{"list this branch's tables", readCredentials.heldBy}
	readDiff   = permission{"compare this branch's schema", editors | ciOnItsBranch}
)

// The roles of team members and service tokens.
const (
	ownerRole  = "owner"
	memberRole = "member"
	viewerRole = "viewer"
	ciRole     = "ci"
)

func standingOfRole(role string) standing {
	return map[string]standing{ownerRole: owner, memberRole: member, viewerRole: viewer, ciRole: ci}[role]
}

func (c Caller) standingInProject(ctx context.Context, queries *db.Queries, projectID string) (standing, error) {
	switch {
	case c.admin:
		return owner, nil
	case c.token.Kind == userToken:
		role, err := queries.GetTeamRole(ctx, projectID, c.ID())
		if err != nil && !catalog.IsNotFound(err) {
			return outsider, fmt.Errorf("read team of %s: %w", projectID, err)
		}
		return standingOfRole(role), nil
	case *c.token.ProjectID != projectID:
		return outsider, nil
	case c.token.Kind == serviceToken:
		return standingOfRole(*c.token.Role), nil
	}
	return branchHolder, nil
}

func (c Caller) standingOnBranch(inProject standing, branch db.Branch) standing {
	switch {
	case inProject == branchHolder && *c.token.BranchID != branch.ID:
		return outsider
	case inProject == ci && branch.CreatedByCI:
		return ci | ciOnItsBranch
	}
	return inProject
}

// require refuses a standing that lacks the permission, and says which role has it.
func (s standing) require(p permission) error {
	if s&p.heldBy != 0 {
		return nil
	}
	var roles []string
	for _, role := range []string{viewerRole, memberRole, ownerRole} {
		if p.heldBy&standingOfRole(role) != 0 {
			roles = append(roles, role)
		}
	}
	return fault.New(fault.Forbidden, "this token may not %s: that takes the role %s", p.to, strings.Join(roles, " or "))
}

// RequireAdmin refuses everyone but the platform's admins. to completes "only an admin may".
func (c Caller) RequireAdmin(to string) error {
	if !c.admin {
		return fault.New(fault.Forbidden, "only an admin may %s: use an admin's token", to)
	}
	return nil
}

func (c Caller) requireUser(to string) error {
	if c.token.Kind != userToken {
		return fault.New(fault.Forbidden, "a %s token may not %s: use a user's token", c.token.Kind, to)
	}
	return nil
}

// visibleProjects narrows a list of projects to one team member's or to one project. Admins see all.
func (c Caller) visibleProjects() (memberID, projectID *string, err error) {
	switch {
	case c.admin:
		return nil, nil, nil
	case c.token.Kind == serviceToken:
		return nil, c.token.ProjectID, nil
	}
	return c.token.UserID, nil, c.requireUser("list projects")
}
