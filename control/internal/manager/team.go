package manager

import (
	"context"
	"fmt"
	"slices"

	"axiomdb/control/internal/fault"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
)

const (
	maxTeamSize = 1000

	departureNote = "Database passwords and branch tokens that this user has seen keep working until they are rotated, " +
		"and service tokens that they made until they are revoked."
)

// TeamMember is a user's role in a project.
type TeamMember struct {
	UserID string `json:"user_id"`
	Role   string `json:"role"`
}

// NewSeat gives a role to a user, who is named in one of two ways.
type NewSeat struct {
	UserID *string `json:"user_id"`
	Email  *string `json:"email"`
	Role   string  `json:"role"`
}

// Seat is a team member as the team's own routes show one.
type Seat struct {
	ProjectID string `json:"project_id"`
	TeamMember
	Email string `json:"email"`

	// Joined tells a new member from one who was on the team before.
	Joined bool `json:"-"`
}

// VacatedSeat is a former member, with what went with them and what did not.
type VacatedSeat struct {
	Seat
	RemovedRules []NetworkRule `json:"removed_rules"`
	Note         string        `json:"note"`
}

// NamedMember is a team member as the team's list shows one.
type NamedMember struct {
	TeamMember
	Email string `json:"email"`
	Name  string `json:"name"`
}

// ListTeamMembers returns a page of a team, in the order in which its members joined.
func (m *Manager) ListTeamMembers(ctx context.Context, c Caller, projectID string, request PageRequest) (Page[NamedMember], error) {
	if _, err := m.openProject(ctx, c, projectID, readTeam); err != nil {
		return Page[NamedMember]{}, err
	}
	p, err := m.newPager("team/"+projectID, request)
	if err != nil {
		return Page[NamedMember]{}, err
	}
	rows, err := m.queries.ListTeamMembers(ctx, projectID, p.after, p.rowLimit())
	if err != nil {
		return Page[NamedMember]{}, fmt.Errorf("list team of %s: %w", projectID, err)
	}
	return pageOf(p, rows, func(row db.ListTeamMembersRow) (NamedMember, int64) {
		return NamedMember{TeamMember: TeamMember{UserID: row.UserID, Role: row.Role}, Email: row.Email, Name: row.Name}, row.Seq
	}), nil
}

// SetTeamMember adds a user to a team, or changes their role in it.
func (m *Manager) SetTeamMember(ctx context.Context, c Caller, projectID string, request NewSeat) (Seat, error) {
	var seat Seat
	err := m.changeProject(ctx, c, projectID, changeTeam, func(tx catalog.Tx, a access) error {
		user, err := request.holdUser(ctx, tx)
		if err != nil {
			return err
		}
		if seat, err = assignSeat(ctx, tx, a, user, request.Role); err != nil {
			return err
		}
		return checkTeam(ctx, tx, a)
	})
	return seat, err
}

func (r NewSeat) holdUser(ctx context.Context, tx catalog.Tx) (db.User, error) {
	switch {
	case (r.UserID == nil) == (r.Email == nil):
		return db.User{}, fault.Invalid("user_id", "name the user by user_id or by email, and not by both")
	case r.UserID != nil:
		return holdUser(ctx, tx, *r.UserID, "user_id")
	}
	if err := checkEmail(*r.Email); err != nil {
		return db.User{}, err
	}
	user, err := tx.GetUserByEmail(ctx, *r.Email)
	if err != nil {
		return user, userError(err, *r.Email, "email")
	}
	return holdUser(ctx, tx, user.ID, "email")
}

// RemoveTeamMember takes a user off a team, with the single-address rules that they added.
func (m *Manager) RemoveTeamMember(ctx context.Context, c Caller, projectID, userID string) (VacatedSeat, error) {
	var vacated VacatedSeat
	err := m.changeProject(ctx, c, projectID, changeTeam, func(tx catalog.Tx, a access) error {
		role, err := tx.GetTeamRole(ctx, projectID, userID)
		if err != nil {
			return lookupError(err, "team member", userID)
		}
		if vacated, err = unseat(ctx, tx, a, TeamMember{UserID: userID, Role: role}); err != nil {
			return err
		}
		return checkTeam(ctx, tx, a)
	})
	return vacated, err
}

// insertFirstTeam adds the listed users and the creator, who is an owner whatever the list says.
func insertFirstTeam(ctx context.Context, tx catalog.Tx, a access, listed []TeamMember) error {
	if _, err := holdUser(ctx, tx, a.caller.ID(), ""); err != nil {
		return err
	}
	if _, err := holdListedUsers(ctx, tx, listed); err != nil {
		return err
	}
	others := slices.DeleteFunc(slices.Clone(listed), func(entry TeamMember) bool { return entry.UserID == a.caller.ID() })
	for _, entry := range slices.Insert(others, 0, TeamMember{UserID: a.caller.ID(), Role: ownerRole}) {
		if err := tx.SetTeamMember(ctx, a.project.ID, entry.UserID, entry.Role); err != nil {
			return fmt.Errorf("add team member: %w", err)
		}
	}
	return checkTeam(ctx, tx, a)
}

// replaceTeam makes, and records, the changes that the team's own routes would.
func replaceTeam(ctx context.Context, tx catalog.Tx, a access, present, listed []TeamMember) error {
	users, err := holdListedUsers(ctx, tx, listed)
	if err != nil {
		return err
	}
	for _, entry := range listed {
		if _, err := assignSeat(ctx, tx, a, users[entry.UserID], entry.Role); err != nil {
			return err
		}
	}
	for _, entry := range present {
		if _, stays := users[entry.UserID]; stays {
			continue
		}
		if _, err := unseat(ctx, tx, a, entry); err != nil {
			return err
		}
	}
	return checkTeam(ctx, tx, a)
}

func holdListedUsers(ctx context.Context, tx catalog.Tx, listed []TeamMember) (map[string]db.User, error) {
	users := map[string]db.User{}
	for i, entry := range listed {
		field := fmt.Sprintf("team[%d].user_id", i)
		if _, seen := users[entry.UserID]; seen {
			return nil, fault.Invalid(field, "team lists %s twice: give each user one role", fault.Quote(entry.UserID))
		}
		user, err := holdUser(ctx, tx, entry.UserID, field)
		if err != nil {
			return nil, err
		}
		users[user.ID] = user
	}
	return users, nil
}

func assignSeat(ctx context.Context, tx catalog.Tx, a access, user db.User, role string) (Seat, error) {
	old, err := tx.GetTeamRole(ctx, a.project.ID, user.ID)
	if err != nil && !catalog.IsNotFound(err) {
		return Seat{}, fmt.Errorf("read team of %s: %w", a.project.ID, err)
	}
	seat := Seat{ProjectID: a.project.ID, TeamMember: TeamMember{UserID: user.ID, Role: role}, Email: user.Email, Joined: old == ""}
	if old == role {
		return seat, nil
	}
	if err := tx.SetTeamMember(ctx, a.project.ID, user.ID, role); err != nil {
		return Seat{}, fmt.Errorf("set team member: %w", err)
	}
	if seat.Joined {
		return seat, recordTeamChange(ctx, tx, a, audit.TeamMemberAdded{UserID: user.ID, Email: user.Email, Role: role})
	}
	return seat, recordTeamChange(ctx, tx, a, audit.TeamMemberUpdated{UserID: user.ID, Email: user.Email, OldRole: old, NewRole: role})
}

func unseat(ctx context.Context, tx catalog.Tx, a access, entry TeamMember) (VacatedSeat, error) {
	user, err := tx.GetUser(ctx, entry.UserID)
	if err == nil {
		err = tx.DeleteTeamMember(ctx, a.project.ID, user.ID)
	}
	if err != nil {
		return VacatedSeat{}, fmt.Errorf("remove team member: %w", err)
	}
	rules, err := tx.DeletePersonalRules(ctx, a.project.ID, user.ID)
	if err != nil {
		return VacatedSeat{}, fmt.Errorf("remove rules of %s: %w", user.ID, err)
	}
	vacated := VacatedSeat{Seat: Seat{ProjectID: a.project.ID, TeamMember: entry, Email: user.Email}, RemovedRules: []NetworkRule{}, Note: departureNote}
	event := audit.TeamMemberRemoved{UserID: user.ID, Email: user.Email, Role: entry.Role, RemovedRules: []audit.NetworkRuleAdded{}}
	for _, rule := range rules {
		vacated.RemovedRules = append(vacated.RemovedRules, describeRule(rule))
		event.RemovedRules = append(event.RemovedRules, ruleEvent(rule))
	}
	return vacated, recordTeamChange(ctx, tx, a, event)
}

func recordTeamChange(ctx context.Context, tx catalog.Tx, a access, event audit.Event) error {
	if err := tx.MarkTeamChanged(ctx, a.project.ID); err != nil {
		return fmt.Errorf("update project %s: %w", a.project.ID, err)
	}
	return a.record(ctx, tx, event)
}

// checkTeam judges a team after its change. It cannot race, because the caller holds the project's lock.
func checkTeam(ctx context.Context, tx catalog.Tx, a access) error {
	members, err := tx.ListTeams(ctx, []string{a.project.ID})
	switch {
	case err != nil:
		return fmt.Errorf("read team of %s: %w", a.project.ID, err)
	case len(members) > maxTeamSize:
		return fault.New(fault.Validation, "a team has at most %d members: remove some first", maxTeamSize).Beyond(maxTeamSize, float64(len(members)))
	case slices.ContainsFunc(members, func(row db.ListTeamsRow) bool { return row.Role == ownerRole }):
		return nil
	}
	refusal := fault.New(fault.LastOwner, "this would leave the project %s in %s without an owner: make someone else an owner first", a.project.AppKey, a.project.Env)
	refusal.ID = a.project.ID
	return refusal
}
