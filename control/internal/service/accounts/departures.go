package accounts

import (
	"context"
	"fmt"
	"slices"

	"axiomdb/control/internal/access"
	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/input"
	"axiomdb/control/internal/revocation"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
)

// DeletedUser is a former user, with what went with them and what did not.
type DeletedUser struct {
	User
	Ended revocation.Access `json:"ended"`
	Note  string            `json:"note"`
}

// RevokedToken is a token and all that has ended with it.
type RevokedToken struct {
	Token
	Ended revocation.Access `json:"ended"`
}

// Departure asks about a user's deletion or, with ProjectID, about their removal from a team or their demotion to Role.
type Departure struct {
	ProjectID *string `json:"project_id"`
	Role      *string `json:"role"`
}

// GetUserAccess lists what a departure would end. For a user who has left, it lists what still works.
func (s *Service) GetUserAccess(ctx context.Context, c access.Caller, id string, departure Departure) (revocation.Access, error) {
	loss := revocation.OfUser(id)
	var err error
	switch {
	case departure.ProjectID != nil:
		needed := access.ChangeTeam
		if id == c.ID() {
			needed = access.ReadTeam
		}
		_, err = s.Guard.OpenProject(ctx, c, *departure.ProjectID, needed)
		loss = revocation.OfSeat(*departure.ProjectID, id, input.Or(departure.Role, ""))
	case departure.Role != nil:
		err = fault.Invalid("project_id", "role is one in a team: give project_id too")
	case id != c.ID():
		err = c.RequireAdmin("list a user's access without a project_id")
	}
	if err != nil {
		return revocation.Access{}, err
	}
	if _, err := s.Queries.GetUser(ctx, id); err != nil {
		return revocation.Access{}, access.LookupError(err, "user", id)
	}
	return revocation.Find(ctx, s.Queries, loss)
}

// DeleteUser ends a user's access and takes them off every team, unless that would
// leave a project without an owner or the platform without an admin.
func (s *Service) DeleteUser(ctx context.Context, c access.Caller, id string, overlap *string) (deleted DeletedUser, err error) {
	if err := c.RequireAdmin("delete users"); err != nil {
		return deleted, err
	}
	err = revocation.InTx(ctx, s.Catalog, func(tx catalog.Tx) error {
		user, err := deleteUser(ctx, tx, c, id)
		if err != nil {
			return err
		}
		ended, err := revocation.End(ctx, tx, c.Actor(), revocation.OfUser(id), overlap)
		if err != nil {
			return err
		}
		deleted = DeletedUser{User: describeUser(user), Ended: ended, Note: ended.Note()}
		event := audit.UserDeleted{UserID: id, Email: user.Email, Admin: user.Admin}
		for _, t := range ended.Tokens {
			if input.Or(t.UserID, "") == id {
				event.RevokedTokens++
			}
		}
		return audit.Record(ctx, tx, c.Actor(), audit.Subject{}, event)
	})
	return deleted, err
}

func deleteUser(ctx context.Context, tx catalog.Tx, c access.Caller, id string) (db.User, error) {
	if err := lockUserList(ctx, tx); err != nil {
		return db.User{}, err
	}
	seats, err := tx.ListSeatsOfUser(ctx, id)
	if err != nil {
		return db.User{}, fmt.Errorf("read teams of %s: %w", id, err)
	}
	var teams []string
	for _, seat := range seats {
		teams = append(teams, seat.ProjectID)
	}
	// Projects are locked before users, here as in a change of team.
	projects, err := revocation.Lock(ctx, tx, revocation.OfUser(id), teams...)
	if err != nil {
		return db.User{}, err
	}
	user, err := tx.DeleteUser(ctx, id)
	if err != nil {
		return user, access.LookupError(err, "user", id)
	}
	if _, err := tx.GetFirstAdmin(ctx); catalog.IsNotFound(err) {
		return user, fault.New(fault.LastOwner, "%s is the platform's last admin: add another admin first", fault.Quote(user.Email))
	} else if err != nil {
		return user, fmt.Errorf("read admins: %w", err)
	}
	return user, leaveTeams(ctx, tx, c, id, projects)
}

func leaveTeams(ctx context.Context, tx catalog.Tx, c access.Caller, userID string, locked []db.Project) error {
	seats, err := tx.ListSeatsOfUser(ctx, userID)
	if err != nil {
		return fmt.Errorf("read teams of %s: %w", userID, err)
	}
	for _, seat := range seats {
		i := slices.IndexFunc(locked, func(p db.Project) bool { return p.ID == seat.ProjectID })
		if i < 0 {
			return revocation.ErrProjectNotLocked
		}
		a := access.Grant{Role: access.Owner, Caller: c, Project: locked[i]}
		if _, err := removeMember(ctx, tx, a, TeamMember{UserID: userID, Role: seat.Role}); err != nil {
			return err
		}
		if a.Project.Status != catalog.Deleting && a.Project.Status != catalog.Deleted {
			if err := checkTeam(ctx, tx, a); err != nil {
				return err
			}
		}
	}
	return nil
}

// GetTokenAccess lists what would end if the caller revoked a token.
func (s *Service) GetTokenAccess(ctx context.Context, c access.Caller, id string) (revocation.Access, error) {
	if err := s.openToRevoke(ctx, c, id); err != nil {
		return revocation.Access{}, err
	}
	return revocation.Find(ctx, s.Queries, revocation.OfToken(id, c))
}

// RevokeToken stops a token from its next request on, with all that came from it. Revoking it again
// ends what is left, such as passwords in their overlap or tokens that it spared by revoking itself.
func (s *Service) RevokeToken(ctx context.Context, c access.Caller, id string, overlap *string) (revoked RevokedToken, err error) {
	if err := s.openToRevoke(ctx, c, id); err != nil {
		return revoked, err
	}
	loss := revocation.OfToken(id, c)
	err = revocation.InTx(ctx, s.Catalog, func(tx catalog.Tx) (err error) {
		if _, err := revocation.Lock(ctx, tx, loss); err != nil {
			return err
		}
		if revoked.Ended, err = revocation.End(ctx, tx, c.Actor(), loss, overlap); err != nil {
			return err
		}
		row, err := tx.GetToken(ctx, id)
		revoked.Token = describeToken(row)
		return err
	})
	return revoked, err
}

// openToRevoke works on a project in any status, so that a leaked token can always be stopped.
// A service token may revoke itself; a branch token, which may be shared, may not.
func (s *Service) openToRevoke(ctx context.Context, c access.Caller, id string) error {
	row, err := s.Queries.GetToken(ctx, id)
	switch {
	case err != nil:
		return access.LookupError(err, "token", id)
	case row.Kind == access.UserToken && !c.Admin && *row.UserID != c.ID():
		return access.NotFound("token", id)
	case row.Kind == access.UserToken, row.Kind == access.ServiceToken && id == c.Token.ID:
		return nil
	}
	a, err := s.Guard.Enter(ctx, c, *row.ProjectID)
	if err != nil {
		return err
	}
	return a.Check(access.ManageServiceTokens, "token", id)
}
