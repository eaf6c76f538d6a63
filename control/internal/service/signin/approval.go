package signin

import (
	"context"
	"crypto/rand"
	"fmt"
	"math/big"
	"net/netip"
	"strings"
	"time"

	"axiomdb/control/internal/access"
	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/ratelimit"
	"axiomdb/control/internal/service/accounts"
	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
)

// userCodeLetters spell no word, and none looks like a digit. Eight of them hold 34 bits.
const userCodeLetters = "BCDFGHJKLMNPQRSTVWXZ"

func newUserCode() string {
	code := []byte("XXXX-XXXX")
	for i := range code {
		if code[i] != '-' {
			n, _ := rand.Int(rand.Reader, big.NewInt(int64(len(userCodeLetters)))) // This reader does not fail.
			code[i] = userCodeLetters[n.Int64()]
		}
	}
	return string(code)
}

// hashUserCode ignores how a code was typed.
func (s *Service) hashUserCode(code string) []byte {
	return s.Key.ConsoleProof("user code", strings.ToUpper(strings.NewReplacer("-", "", " ", "").Replace(code)))
}

// Claim names a login by the code that axm shows, or by the id in the link that it opens.
type Claim struct {
	UserCode string `json:"user_code"`
	ID       string `json:"id"`
}

// Login is what a user is asked to approve.
type Login struct {
	ID      string     `json:"id"`
	Machine string     `json:"machine"`
	Address netip.Addr `json:"address"`
	// SameAddress says whether the user's browser comes from there too.
	SameAddress bool      `json:"same_address"`
	CreatedAt   time.Time `json:"created_at"`
}

// Decision is a user's answer to a Login.
type Decision struct {
	Approve bool `json:"approve"`
}

// Decided has a RedirectURL if the browser must bring the approval to axm.
type Decided struct {
	Status      string `json:"status"`
	RedirectURL string `json:"redirect_url,omitempty"`
}

// requireSignOn keeps any other token from making one with the rights of a sign-in.
func requireSignOn(c access.Caller) error {
	if !accounts.SignedOn(c) || !c.InConsole() {
		return fault.New(fault.Forbidden, "only a browser that has used single sign-on may approve a login of axm")
	}
	return nil
}

// ClaimLogin shows a login to the caller, and from then on to no other user.
func (s *Service) ClaimLogin(ctx context.Context, c access.Caller, claim Claim) (Login, error) {
	if err := requireSignOn(c); err != nil {
		return Login{}, err
	}
	if (claim.UserCode == "") == (claim.ID == "") {
		return Login{}, fault.Invalid("user_code", "give either user_code or id")
	}
	if err := s.admit(claimRate, c.ID()); err != nil {
		return Login{}, err
	}
	login, err := s.Queries.ClaimAxmLogin(ctx, c.ID(), s.hashUserCode(claim.UserCode), claim.ID)
	switch {
	case catalog.IsNotFound(err) && claim.UserCode != "":
		return Login{}, fault.New(fault.NotFound, "no login waits for this code: check it, or run axm login again").At("user_code")
	case err != nil:
		return Login{}, explainLookup(err)
	}
	return Login{
		ID: login.ID, Machine: login.Machine, Address: login.Address, CreatedAt: login.CreatedAt,
		SameAddress: ratelimit.Source(c.Addr).Contains(login.Address),
	}, nil
}

// DecideLogin approves or denies a login that the caller has claimed.
func (s *Service) DecideLogin(ctx context.Context, c access.Caller, id string, decision Decision) (Decided, error) {
	if err := requireSignOn(c); err != nil {
		return Decided{}, err
	}
	decided := Decided{Status: denied}
	if decision.Approve {
		decided.Status = approved
	}
	err := catalog.InTx(ctx, s.Catalog, func(tx catalog.Tx) error {
		login, err := tx.DecideAxmLogin(ctx, db.DecideAxmLoginParams{ID: id, Status: decided.Status, UserID: c.ID(), TokenID: c.Token.ID})
		if err != nil {
			return explainLookup(err)
		}
		event := audit.AxmLoginApproved{LoginID: id, Machine: login.Machine, Address: login.Address}
		if !decision.Approve {
			return audit.Record(ctx, tx, c.Actor(), audit.Subject{}, audit.AxmLoginDenied(event))
		}
		if login.Port != nil {
			decided.RedirectURL = fmt.Sprintf("http://127.0.0.1:%d/?code=%s", *login.Port, s.deliveryCode(id))
		}
		return audit.Record(ctx, tx, c.Actor(), audit.Subject{}, event)
	})
	return decided, err
}

func explainLookup(err error) error {
	if catalog.IsNotFound(err) {
		return fault.New(fault.NotFound, "this login has expired or has been used: run axm login again")
	}
	return fmt.Errorf("read login: %w", err)
}
