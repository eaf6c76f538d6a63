package signin

import (
	"context"
	"encoding/base64"
	"fmt"
	"net/netip"
	"time"

	"golang.org/x/oauth2"

	"axiomdb/control/internal/access"
	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/ratelimit"
	"axiomdb/control/internal/service/accounts"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/names"
)

const (
	loginID names.Kind = "lgn_"

	// These bound the logins that wait.
	maxLogins          = 10_000
	maxLoginsPerSource = 20

	pending, approved, denied = "pending", "approved", "denied"
)

// NewLogin is axm's request to be let in. With a Port, a browser on axm's machine brings the approval there.
type NewLogin struct {
	Challenge string `json:"code_challenge"`
	Machine   string `json:"machine"`
	Port      *int32 `json:"port"`
}

// StartedLogin has a UserCode, for a person to type in a browser, unless axm gave a port.
type StartedLogin struct {
	ID        string    `json:"id"`
	UserCode  string    `json:"user_code,omitempty"`
	ExpiresAt time.Time `json:"expires_at"`
}

// StartLogin records that axm waits for an approval.
func (s *Service) StartLogin(ctx context.Context, request NewLogin, addr netip.Addr) (started StartedLogin, err error) {
	source := ratelimit.Source(addr)
	if err := s.admit(startRate, source.String()); err != nil {
		return started, err
	}
	login := db.InsertAxmLoginParams{ID: loginID.New(), Challenge: request.Challenge, Port: request.Port, Machine: request.Machine, Address: addr}
	if request.Port == nil {
		started.UserCode = newUserCode()
		login.UserCodeHash = s.hashUserCode(started.UserCode)
	}
	err = catalog.InTx(ctx, s.Catalog, func(tx catalog.Tx) error {
		if err := makeRoom(ctx, tx, source); err != nil {
			return err
		}
		now, err := tx.Now(ctx)
		if err != nil {
			return err
		}
		login.ExpiresAt = accounts.TokenExpiry(now, stepLife)
		return tx.InsertAxmLogin(ctx, login)
	})
	started.ID, started.ExpiresAt = login.ID, login.ExpiresAt
	return started, err
}

func makeRoom(ctx context.Context, tx catalog.Tx, source netip.Prefix) error {
	if err := tx.LockUntilCommit(ctx, "axm logins"); err != nil {
		return fmt.Errorf("lock logins: %w", err)
	}
	if err := tx.PruneAxmLogins(ctx); err != nil {
		return fmt.Errorf("clear old logins: %w", err)
	}
	waiting, err := tx.CountAxmLogins(ctx, source)
	if err != nil {
		return fmt.Errorf("count logins: %w", err)
	}
	limit, whose := maxLogins, "on this server"
	if waiting.FromSource >= maxLoginsPerSource {
		limit, whose = maxLoginsPerSource, "from this address"
	} else if waiting.Total < maxLogins {
		return nil
	}
	refusal := fault.New(fault.RateLimited, "%d logins %s are waiting for approval, each for up to %.0f minutes: try again later, or use a token", limit, whose, stepLife.Minutes())
	refusal.Limit, refusal.RetryAfter = new(float64(limit)), time.Minute
	return refusal
}

// Proof shows that a request comes from the axm that started a login.
type Proof struct {
	Verifier string `json:"code_verifier"`
	// Code is what the browser has brought to axm's port.
	Code string `json:"code"`
}

// Outcome has a Token once the login is approved.
type Outcome struct {
	Status string `json:"status"`
	Token  string `json:"token,omitempty"`
}

// CollectLogin gives axm its token, once. A login with a port also takes the code, so that its link is
// of no use to someone who sends it to a victim: the code goes to the victim's machine.
func (s *Service) CollectLogin(ctx context.Context, id string, proof Proof, addr netip.Addr) (Outcome, error) {
	if err := s.admit(pollRate, ratelimit.Source(addr).String()); err != nil {
		return Outcome{}, err
	}
	over := fault.New(fault.Unauthorized, "this login has expired or has been used: run axm login again")
	login, err := s.Queries.GetAxmLogin(ctx, id)
	switch {
	case err != nil && !catalog.IsNotFound(err):
		return Outcome{}, fmt.Errorf("read login: %w", err)
	case err != nil || !same(oauth2.S256ChallengeFromVerifier(proof.Verifier), login.Challenge):
		return Outcome{}, over
	case login.Status == denied:
		return Outcome{}, fault.New(fault.Unauthorized, "the login was denied in the browser")
	case login.Status == pending || login.Port != nil && !same(proof.Code, s.deliveryCode(id)):
		return Outcome{Status: pending}, nil
	}
	var row db.Token
	err = catalog.InTx(ctx, s.Catalog, func(tx catalog.Tx) error {
		if deleted, err := tx.DeleteAxmLogin(ctx, id); err != nil {
			return fmt.Errorf("end login: %w", err)
		} else if deleted == 0 {
			return over
		}
		approver, err := access.Authenticate(ctx, tx.Queries, *login.DecidedBy, addr)
		if err != nil {
			return err
		}
		row, err = accounts.ShareSignOn(ctx, tx, approver, "axm on "+login.Machine)
		return err
	})
	if err != nil {
		return Outcome{}, err
	}
	return Outcome{Status: approved, Token: s.Signer.Sign(row)}, nil
}

func (s *Service) deliveryCode(id string) string {
	return base64.RawURLEncoding.EncodeToString(s.Key.ConsoleProof("axm login", id))
}
