package access

import (
	"context"
	"fmt"
	"strings"

	"axiomdb/control/internal/fault"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
)

// Role is what a caller is to a project or branch. Roles are bits, so several together are a set.
type Role uint8

const (
	Owner Role = 1 << iota // admins too
	member
	viewer
	CI
	ciOnItsBranch // a ci token, on a branch that a ci token made
	branchHolder  // a branch token

	outsider Role = 0

	editors = Owner | member
	team    = editors | viewer
)

// Permission is something to do in a project, and who may do it.
type Permission struct {
	to     string
	heldBy Role
}

// Who may do what. A service token has the role that it was made with.
var (
	SeeProject          = Permission{"see this project", team | CI | branchHolder}
	ReadProject         = Permission{"read this project", team | CI}
	ChangeSettings      = Permission{"change this project's settings", Owner}
	ReadBranch          = Permission{"read this branch", team | CI | branchHolder}
	CreateBranch        = Permission{"create branches", editors | CI}
	KeepForever         = Permission{"give a branch the lifespan forever", Owner}
	ReadCredentials     = Permission{"read this branch's credentials", editors | ciOnItsBranch | branchHolder}
	DeleteProject       = Permission{"delete this project", Owner}
	ReadTeam            = Permission{"list this project's team", team}
	ChangeTeam          = Permission{"change this project's team", Owner}
	ManageServiceTokens = Permission{"manage this project's tokens", Owner}
	ReadAudit           = Permission{"read the audit trail", team}
	ReadUsage           = Permission{"read this project's usage", team}
	EditBranch          = Permission{"change this branch", editors | ciOnItsBranch}
	DeleteBranch        = Permission{"delete this branch", editors | ciOnItsBranch}
	ReadMetrics         = Permission{"read this branch's metrics", team | ciOnItsBranch | branchHolder}
	ReadConnections     = Permission{"list this branch's connections", team | ciOnItsBranch}
	EndConnection       = Permission{"end this branch's connections", editors | ciOnItsBranch}
	ReadScratch         = Permission{"list scratch databases", team}
	DropScratch         = Permission{"drop scratch databases", editors}
	ReadRules           = Permission{"read network rules", team}
	AddRule             = Permission{"add network rules", editors | CI}
	AddLastingRule      = Permission{"add a rule that never expires", editors}
	AddRangeRule        = Permission{"add a rule for more than one address", Owner}
	RemoveOwnRule       = Permission{"remove network rules", editors | CI}
	RemoveOthersRule    = Permission{"remove a rule that someone else added", Owner}

	// Whoever may copy, restore or download rows can read them all, so these go with main's credentials.
	CopyData        = Permission{"copy a branch's data", editors}
	DownloadBackup  = Permission{"download backups", editors}
	RestoreAsBranch = Permission{"restore a backup into a new branch", editors}

	RestoreOverQuota  = Permission{"restore a backup past the storage quota", Owner}
	RestoreInPlace    = Permission{"restore a backup in place", Owner}
	ResetBranch       = Permission{"reset this branch", editors | ciOnItsBranch}
	ChangeMain        = Permission{"change the settings or extensions of main", Owner}
	RotateCredentials = Permission{"rotate credentials", Owner}
	ReadBackups       = Permission{"list backups", team}
	TakeBackup        = Permission{"take backups", editors}
	DeleteOwnBackup   = Permission{"delete backups", editors}
	DeleteAnyBackup   = Permission{"delete a backup that it did not ask for", Owner}

	ReadHistory       = Permission{"read this branch's history", ReadMetrics.heldBy}
	ReadHistoryEvents = Permission{"list the events of this branch's history", ReadTables.heldBy} // They name tables.
	RewindBranch      = Permission{"rewind a branch", RestoreInPlace.heldBy}
	DiscardHistory    = Permission{"turn a branch's history off", DeleteAnyBackup.heldBy}

	ReadRoles   = Permission{"list this branch's database roles", ReadExtensions.heldBy}
	ChangeRoles = Permission{"add or drop this branch's database roles", InstallExtension.heldBy}
	// Decoding ignores grants, so it shows every row.
	Replicate       = Permission{"set up or use this branch's replication", Owner}
	ReadReplication = Permission{"list this branch's replication slots and publications", ReadMetrics.heldBy}

	ReadExtensions   = Permission{"list this branch's extensions", team | ciOnItsBranch | branchHolder}
	InstallExtension = Permission{"install extensions in this branch", editors | ciOnItsBranch}

	// These show no more than the branch's credentials would. A diff also shows another branch's schema, which a ci token can copy.
	RunQuery   = Permission{"run SQL in this branch", ReadCredentials.heldBy}
	ReadTables = Permission{"list this branch's tables", ReadCredentials.heldBy}
	ReadDiff   = Permission{"compare this branch's schema", editors | ciOnItsBranch}
)

// The roles of team members and service tokens.
const (
	OwnerRole  = "owner"
	memberRole = "member"
	viewerRole = "viewer"
	CIRole     = "ci"
)

func roleNamed(role string) Role {
	return map[string]Role{OwnerRole: Owner, memberRole: member, viewerRole: viewer, CIRole: CI}[role]
}

func (c Caller) roleInProject(ctx context.Context, queries *db.Queries, projectID string) (Role, error) {
	switch {
	case c.Admin:
		return Owner, nil
	case c.Token.Kind == UserToken:
		role, err := queries.GetTeamRole(ctx, projectID, c.ID())
		if err != nil && !catalog.IsNotFound(err) {
			return outsider, fmt.Errorf("read team of %s: %w", projectID, err)
		}
		return roleNamed(role), nil
	case *c.Token.ProjectID != projectID:
		return outsider, nil
	case c.Token.Kind == ServiceToken:
		return roleNamed(*c.Token.Role), nil
	}
	return branchHolder, nil
}

func (c Caller) RoleOnBranch(inProject Role, branch db.Branch) Role {
	switch {
	case inProject == branchHolder && *c.Token.BranchID != branch.ID:
		return outsider
	case inProject == CI && branch.CreatedByCI:
		return CI | ciOnItsBranch
	}
	return inProject
}

// Require refuses a role that lacks the permission, and says which role has it.
func (r Role) Require(p Permission) error {
	if r&p.heldBy != 0 {
		return nil
	}
	var roles []string
	for _, role := range []string{viewerRole, memberRole, OwnerRole} {
		if p.heldBy&roleNamed(role) != 0 {
			roles = append(roles, role)
		}
	}
	return fault.New(fault.Forbidden, "this token may not %s: that takes the role %s", p.to, strings.Join(roles, " or "))
}

// RequireAdmin refuses everyone but the platform's admins. to completes "only an admin may".
func (c Caller) RequireAdmin(to string) error {
	if !c.Admin {
		return fault.New(fault.Forbidden, "only an admin may %s: use an admin's token", to)
	}
	return nil
}

func (c Caller) RequireUser(to string) error {
	if c.Token.Kind != UserToken {
		return fault.New(fault.Forbidden, "a %s token may not %s: use a user's token", c.Token.Kind, to)
	}
	return nil
}

// VisibleProjects narrows a list of projects to one team member's or to one project. Admins see all.
func (c Caller) VisibleProjects() (memberID, projectID *string, err error) {
	switch {
	case c.Admin:
		return nil, nil, nil
	case c.Token.Kind == ServiceToken:
		return nil, c.Token.ProjectID, nil
	}
	return c.Token.UserID, nil, c.RequireUser("list projects")
}

// Redacted replaces a failure's text. PostgreSQL's errors quote the values that they are about, so what
// went wrong in a copy of data is shown only to those who could have asked for that copy.
const Redacted = "this text may quote rows, so it is shown only to the project's members and owners"

func (r Role) SeesRows() bool { return r.Require(CopyData) == nil }

func (r Role) RedactFailure(reason *string) *string {
	if reason == nil || r.SeesRows() {
		return reason
	}
	return new(Redacted)
}

func (r Role) RedactWarnings(texts []string) []string {
	if len(texts) == 0 || r.SeesRows() {
		return texts
	}
	return []string{Redacted}
}
