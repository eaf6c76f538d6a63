package names

import (
	"crypto/rand"
	"strings"
)

// Kind is the prefix that tells what an id belongs to.
type Kind string

// The kinds of id.
const (
	ProjectID    Kind = "proj_"
	BranchID     Kind = "br_"
	UserID       Kind = "usr_"
	TokenID      Kind = "tok_"
	RuleID       Kind = "rule_"
	EventID      Kind = "evt_"
	JobID        Kind = "job_"
	BackupID     Kind = "bkp_"
	ClusterID    Kind = "cls_"
	AlertID      Kind = "alr_"
	GatewayID    Kind = "gw_"
	ConnectionID Kind = "conn_"
	RequestID    Kind = "req_"
	SessionID    Kind = "ses_"
	LinkID       Kind = "lnk_"
)

// idLength is in base-32 characters: 80 random bits.
const idLength = 16

// New returns a random id of this kind.
func (k Kind) New() string {
	return string(k) + strings.ToLower(rand.Text()[:idLength])
}
