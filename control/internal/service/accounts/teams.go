package accounts

import (
	"context"
	"fmt"
	"slices"

	"axiomdb/control/internal/access"
	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/idempotency"
	"axiomdb/control/internal/paging"
	"axiomdb/control/internal/revocation"
	"axiomdb/control/internal/service/network"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
)

const maxTeamSize = 1000

// Teams serves the routes of a project's team.
type Teams struct {
	Queries *db.Queries
	Cursors *paging.Cursors
	Guard   *access.Guard
}

// TeamMember is a user's role in a project.
type TeamMember struct {
	UserID string `json:"user_id"`
	Role   string `json:"role"`
}

// NewMembership gives a role to a user, who is named in one of two ways.
type NewMembership struct {
	UserID *string `json:"user_id"`
	Email  *string `json:"email"`
	Role   string  `json:"role"`
}

// Membership is a team member as the team's own routes show one.
type Membership struct {
	ProjectID string `json:"project_id"`
	TeamMember
	Email string `json:"email"`
	// Ended is what went with a removal or a demotion.
	Ended *revocation.Access `json:"ended,omitempty"`

	// Joined tells a new member from one who was on the team before.
	Joined bool `json:"-"`
}

// RemovedMember is a former member, with what went with them and what did not.
type RemovedMember struct {
	Membership
	RemovedRules []network.NetworkRule `json:"removed_rules"`
	Note         string                `json:"note"`
}

// NamedMember is a team member as the team's list shows one.
type NamedMember struct {
	TeamMember
	Email string `json:"email"`
	Name  string `json:"name"`
}

// ListTeamMembers returns a page of a team, in the order in which its members joined.
func (t *Teams) ListTeamMembers(ctx context.Context, c access.Caller, projectID string, request paging.Request) (paging.Page[NamedMember], error) {
	if _, err := t.Guard.OpenProject(ctx, c, projectID, access.ReadTeam); err != nil {
		return paging.Page[NamedMember]{}, err
	}
	p, err := t.Cursors.NewPager("team/"+projectID, request)
	if err != nil {
		return paging.Page[NamedMember]{}, err
	}
	rows, err := t.Queries.ListTeamMembers(ctx, projectID, p.After, p.RowLimit())
	if err != nil {
		return paging.Page[NamedMember]{}, fmt.Errorf("list team of %s: %w", projectID, err)
	}
	return paging.PageOf(p, rows, func(row db.ListTeamMembersRow) (NamedMember, int64) {
		return NamedMember{TeamMember: TeamMember{UserID: row.UserID, Role: row.Role}, Email: row.Email, Name: row.Name}, row.Seq
	}), nil
}

// SetTeamMember adds a user to a team, or changes their role in it.
func (t *Teams) SetTeamMember(ctx context.Context, c access.Caller, projectID string, request NewMembership, overlap *string) (Membership, error) {
	var membership Membership
	err := t.Guard.ChangeProject(ctx, c, projectID, access.ChangeTeam, func(tx catalog.Tx, a access.Grant) error {
		user, err := request.lockUser(ctx, tx)
		if err != nil {
			return err
		}
		if membership, err = setMember(ctx, tx, a, user, request.Role, overlap); err != nil {
			return err
		}
		return checkTeam(ctx, tx, a)
	})
	return membership, err
}

func (r NewMembership) lockUser(ctx context.Context, tx catalog.Tx) (db.User, error) {
	switch {
	case (r.UserID == nil) == (r.Email == nil):
		return db.User{}, fault.Invalid("user_id", "name the user by user_id or by email, and not by both")
	case r.UserID != nil:
		return lockUser(ctx, tx, *r.UserID, "user_id")
	}
	if err := checkEmail(*r.Email); err != nil {
		return db.User{}, err
	}
	user, err := tx.GetUserByEmail(ctx, *r.Email)
	if err != nil {
		return user, userError(err, *r.Email, "email")
	}
	return lockUser(ctx, tx, user.ID, "email")
}

// RemoveTeamMember takes a user off a team, with their access to the project and the single-address rules that they added.
func (t *Teams) RemoveTeamMember(ctx context.Context, c access.Caller, projectID, userID string, overlap *string) (RemovedMember, error) {
	var removed RemovedMember
	err := t.Guard.ChangeProject(ctx, c, projectID, access.ChangeTeam, func(tx catalog.Tx, a access.Grant) error {
		role, err := tx.GetTeamRole(ctx, projectID, userID)
		if err != nil {
			return access.LookupError(err, "team member", userID)
		}
		ended, err := revocation.End(ctx, tx, c.Actor(), revocation.OfSeat(projectID, userID, ""), overlap)
		if err != nil {
			return err
		}
		if removed, err = removeMember(ctx, tx, a, TeamMember{UserID: userID, Role: role}); err != nil {
			return err
		}
		removed.Ended, removed.Note = &ended, ended.Note()
		return checkTeam(ctx, tx, a)
	})
	return removed, err
}

// InsertFirstTeam adds the listed users and the creator, who is an owner whatever the list says.
func InsertFirstTeam(ctx context.Context, tx catalog.Tx, a access.Grant, listed []TeamMember) error {
	if _, err := lockUser(ctx, tx, a.Caller.ID(), ""); err != nil {
		return err
	}
	if _, err := lockListedUsers(ctx, tx, listed); err != nil {
		return err
	}
	others := slices.DeleteFunc(slices.Clone(listed), func(entry TeamMember) bool { return entry.UserID == a.Caller.ID() })
	for _, entry := range slices.Insert(others, 0, TeamMember{UserID: a.Caller.ID(), Role: access.OwnerRole}) {
		if err := tx.SetTeamMember(ctx, a.Project.ID, entry.UserID, entry.Role); err != nil {
			return fmt.Errorf("add team member: %w", err)
		}
	}
	return checkTeam(ctx, tx, a)
}

// ReplaceTeam makes, and records, the changes that the team's own routes would.
func ReplaceTeam(ctx context.Context, tx catalog.Tx, a access.Grant, present, listed []TeamMember, overlap *string) error {
	users, err := lockListedUsers(ctx, tx, listed)
	if err != nil {
		return err
	}
	for _, entry := range listed {
		if _, err := setMember(ctx, tx, a, users[entry.UserID], entry.Role, overlap); err != nil {
			return err
		}
	}
	for _, entry := range present {
		if _, stays := users[entry.UserID]; stays {
			continue
		}
		if _, err := revocation.End(ctx, tx, a.Caller.Actor(), revocation.OfSeat(a.Project.ID, entry.UserID, ""), overlap); err != nil {
			return err
		}
		if _, err := removeMember(ctx, tx, a, entry); err != nil {
			return err
		}
	}
	return checkTeam(ctx, tx, a)
}

func lockListedUsers(ctx context.Context, tx catalog.Tx, listed []TeamMember) (map[string]db.User, error) {
	users := map[string]db.User{}
	for i, entry := range listed {
		field := fmt.Sprintf("team[%d].user_id", i)
		if _, seen := users[entry.UserID]; seen {
			return nil, fault.Invalid(field, "team lists %s twice: give each user one role", fault.Quote(entry.UserID))
		}
		user, err := lockUser(ctx, tx, entry.UserID, field)
		if err != nil {
			return nil, err
		}
		users[user.ID] = user
	}
	return users, nil
}

func setMember(ctx context.Context, tx catalog.Tx, a access.Grant, user db.User, role string, overlap *string) (Membership, error) {
	old, err := tx.GetTeamRole(ctx, a.Project.ID, user.ID)
	if err != nil && !catalog.IsNotFound(err) {
		return Membership{}, fmt.Errorf("read team of %s: %w", a.Project.ID, err)
	}
	membership := Membership{ProjectID: a.Project.ID, TeamMember: TeamMember{UserID: user.ID, Role: role}, Email: user.Email, Joined: old == ""}
	if old == role {
		return membership, nil
	}
	if !membership.Joined && !access.Covers(role, old) {
		ended, err := revocation.End(ctx, tx, a.Caller.Actor(), revocation.OfSeat(a.Project.ID, user.ID, role), overlap)
		if err != nil {
			return Membership{}, err
		}
		membership.Ended = &ended
	}
	if err := tx.SetTeamMember(ctx, a.Project.ID, user.ID, role); err != nil {
		return Membership{}, fmt.Errorf("set team member: %w", err)
	}
	if membership.Joined {
		return membership, recordTeamChange(ctx, tx, a, audit.TeamMemberAdded{UserID: user.ID, Email: user.Email, Role: role})
	}
	return membership, recordTeamChange(ctx, tx, a, audit.TeamMemberUpdated{UserID: user.ID, Email: user.Email, OldRole: old, NewRole: role})
}

func removeMember(ctx context.Context, tx catalog.Tx, a access.Grant, entry TeamMember) (RemovedMember, error) {
	user, err := tx.GetUser(ctx, entry.UserID)
	if err == nil {
		err = tx.DeleteTeamMember(ctx, a.Project.ID, user.ID)
	}
	if err != nil {
		return RemovedMember{}, fmt.Errorf("remove team member: %w", err)
	}
	rules, err := tx.DeletePersonalRules(ctx, a.Project.ID, user.ID)
	if err != nil {
		return RemovedMember{}, fmt.Errorf("remove rules of %s: %w", user.ID, err)
	}
	removed := RemovedMember{Membership: Membership{ProjectID: a.Project.ID, TeamMember: entry, Email: user.Email}, RemovedRules: []network.NetworkRule{}}
	event := audit.TeamMemberRemoved{UserID: user.ID, Email: user.Email, Role: entry.Role, RemovedRules: []audit.NetworkRuleAdded{}}
	for _, rule := range rules {
		removed.RemovedRules = append(removed.RemovedRules, network.Describe(rule))
		event.RemovedRules = append(event.RemovedRules, network.RuleEvent(rule))
	}
	return removed, recordTeamChange(ctx, tx, a, event)
}

func recordTeamChange(ctx context.Context, tx catalog.Tx, a access.Grant, event audit.Event) error {
	if err := tx.MarkTeamChanged(ctx, a.Project.ID); err != nil {
		return fmt.Errorf("update project %s: %w", a.Project.ID, err)
	}
	return a.Record(ctx, tx, event)
}

// checkTeam judges a team after its change. It cannot race, because the caller holds the project's lock.
func checkTeam(ctx context.Context, tx catalog.Tx, a access.Grant) error {
	members, err := tx.ListTeams(ctx, []string{a.Project.ID})
	switch {
	case err != nil:
		return fmt.Errorf("read team of %s: %w", a.Project.ID, err)
	case len(members) > maxTeamSize:
		return fault.New(fault.Validation, "a team has at most %d members: remove some first", maxTeamSize).Beyond(maxTeamSize, float64(len(members)))
	case slices.ContainsFunc(members, func(row db.ListTeamsRow) bool { return row.Role == access.OwnerRole }):
		return nil
	}
	refusal := fault.New(fault.LastOwner, "this would leave the project %s in %s without an owner: make someone else an owner first", a.Project.AppKey, a.Project.Env)
	refusal.ID = a.Project.ID
	return refusal
}

// ReplayTeamMember asks only that the caller can read the team, since an owner may have demoted themselves.
func (t *Teams) ReplayTeamMember(ctx context.Context, c access.Caller, projectID string, earlier idempotency.Outcome) (Membership, error) {
	if _, err := t.Guard.OpenProject(ctx, c, projectID, access.ReadProject); err != nil {
		return Membership{}, err
	}
	user, err := t.Queries.GetUser(ctx, earlier.ResourceID)
	if err != nil {
		return Membership{}, idempotency.ReplayError(err, earlier)
	}
	role, err := t.Queries.GetTeamRole(ctx, projectID, user.ID)
	return Membership{
		ProjectID: projectID, TeamMember: TeamMember{UserID: user.ID, Role: role}, Email: user.Email,
		Joined: earlier.Event == audit.Name(audit.TeamMemberAdded{}),
	}, idempotency.ReplayError(err, earlier)
}
