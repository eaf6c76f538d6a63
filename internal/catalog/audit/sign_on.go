package audit

import (
	"net/netip"
	"time"
)

// SignedOn describes a sign-in through the OpenID provider.
type SignedOn struct {
	Issuer    string    `json:"issuer"`
	Subject   string    `json:"subject"`
	TokenID   string    `json:"token_id"`
	ExpiresAt time.Time `json:"expires_at"`
}

func (SignedOn) eventName() string { return "SIGNED_ON" }

// SignOnRefused describes a sign-in that failed. Subject and Email are empty unless the provider has vouched for them.
type SignOnRefused struct {
	Reason  string `json:"reason"`
	Issuer  string `json:"issuer"`
	Subject string `json:"subject"`
	Email   string `json:"email"`
}

func (SignOnRefused) eventName() string { return "SIGN_ON_REFUSED" }

// UserEmailChanged describes a user whose address has changed at the provider.
type UserEmailChanged struct {
	UserID string `json:"user_id"`
	From   string `json:"from"`
	To     string `json:"to"`
}

func (UserEmailChanged) eventName() string { return "USER_EMAIL_CHANGED" }

// AxmLoginApproved describes a run of `axm login` that a user has let in. Machine is what axm said of itself.
type AxmLoginApproved struct {
	LoginID string     `json:"login_id"`
	Machine string     `json:"machine"`
	Address netip.Addr `json:"address"`
}

func (AxmLoginApproved) eventName() string { return "AXM_LOGIN_APPROVED" }

// AxmLoginDenied describes one that a user has turned down.
type AxmLoginDenied AxmLoginApproved

func (AxmLoginDenied) eventName() string { return "AXM_LOGIN_DENIED" }
