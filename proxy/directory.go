package proxy

import (
	"context"
	"crypto/sha256"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"axiomdb/internal/pgdefaults"
	"axiomdb/internal/quota"
	"axiomdb/netpolicy"
	"axiomdb/proxy/internal/backend"
	"axiomdb/proxy/internal/refusal"
)

// Directory tells the gateway which projects exist. All that it returns is immutable.
type Directory interface {
	// Project returns the project that has a role of this name, or nil. It must not
	// block, and it returns the same pointer for as long as nothing has changed.
	Project(role string) *Project

	// Refresh makes Project reflect every change to the role's project that came
	// before the call, as far as it can in a short time. The gateway calls it
	// before it refuses a login, so strangers can call it often.
	Refresh(ctx context.Context, role string)

	// OpenScratch looks for a database that the project's owner role has created on the branch's server,
	// and gives it to the branch unless it has one. It may take its time.
	OpenScratch(ctx context.Context, project *Project, branch *Branch, owner, database string) (Scratch, error)

	// RestorePasswords asks for the backend passwords of a project to be put back. It need not wait for that.
	RestorePasswords(ctx context.Context, projectID string)
}

// Follower is a Directory that hears of a change a moment before Project shows it.
type Follower interface {
	// CatchUp waits, for a short time at most, until Project shows what has been heard about a project.
	// The gateway calls it before it checks a password, so that one that was just revoked opens nothing.
	CatchUp(ctx context.Context, projectID string)
}

// Scratch is what OpenScratch found. The zero Scratch is no database.
type Scratch struct {
	BranchID  string
	BeyondCap bool // it exists, but the project had MaxScratchDatabases already
}

// Server is where branches live: one PostgreSQL server, or several hosts of which one is writable.
type Server struct {
	ID     string
	Config *pgconn.Config // from pgconn.ParseConfig; only its hosts and TLS settings count
	// MaxBackends is how many connections all gateways together may have to it.
	MaxBackends int
	// Settings are what pgdefaults.OfCluster read; nil until the server has answered.
	Settings pgdefaults.Settings
	// Dial, if set, opens the socket to one of the hosts, or refuses to.
	Dial pgconn.DialFunc

	// Link is set for a dedicated server, which has one branch, and then takes the place of Dial.
	Link Link
	// WakeTimeout is how much longer than usual an admitted login may take.
	WakeTimeout time.Duration
	// SleepAfter is how long the server runs without a backend; 0 for ever.
	SleepAfter time.Duration
}

// Link leads to a dedicated server.
type Link = backend.Link

// A Link and OpenScratch wrap these to say why the host gives no connection.
var (
	ErrNoMemory      = refusal.ErrNoMemory
	ErrServerFailed  = refusal.ErrServerFailed
	ErrServerMissing = refusal.ErrServerMissing
	ErrNoHostAddress = refusal.ErrNoHostAddress
)

func (s *Server) isDedicated() bool { return s.Link != nil }

// Project is what the gateway needs to admit and route one project's clients.
type Project struct {
	ID       string
	Policy   *netpolicy.Policy
	Roles    map[string]*Role // by PostgreSQL name
	Branches []*Branch

	PoolSize            int // backends for each branch and role
	MaxDirectClients    int // for each branch
	MaxPooledClients    int // for each branch
	MaxScratchDatabases int

	// TransactionPooling applies to the pooled clients that log in from now on.
	TransactionPooling bool

	QuotaState                          quota.State
	StorageUsedBytes, StorageQuotaBytes int64 // for the text of a refusal
}

// Branch is one database of a project.
type Branch struct {
	ID, Slug, Database string
	Server             *Server
	Status             string    // as in the API; only "active" takes logins
	ExpiresAt          time.Time // zero for never
	Main               bool
	Settings           pgdefaults.Settings // its pg_settings
	QuotaExemptUntil   time.Time           // zero for no exemption
	GrewWhileBlocked   bool                // as in quota.Client

	// ReplacedAt is when a reset or restore last gave it another database; zero for never.
	ReplacedAt time.Time
	// Until ReleaseBackendsUntil, its pools without clients keep no backends. A database without sessions is copied faster.
	ReleaseBackendsUntil time.Time
}

// Role is one PostgreSQL role with the passwords that its users have.
type Role struct {
	Owner bool // it is the project's owner role

	Salt            []byte // of all its passwords
	Iterations      int
	Passwords       []Password
	BackendPassword string // what the servers know the role by
}

// Password holds the SCRAM-SHA-256 keys of a password that opens one branch.
type Password struct {
	Branch               *Branch
	StoredKey, ServerKey [sha256.Size]byte
	// ExpiresAt is zero for never. Clients that logged in with the password end then, or when it is no longer listed.
	ExpiresAt time.Time
}

func (p Password) worksAt(now time.Time) bool { return p.ExpiresAt.IsZero() || now.Before(p.ExpiresAt) }

const (
	statusActive   = "active"
	statusExpired  = "expired"
	statusDeleting = "deleting"
)

// statusAt does not wait for the catalog to mark a branch whose time is up.
func (b *Branch) statusAt(now time.Time) string {
	if b.Status == statusActive && !b.ExpiresAt.IsZero() && !now.Before(b.ExpiresAt) {
		return statusExpired
	}
	return b.Status
}

// branch returns the branch with this id, or nil. p may be nil.
func (p *Project) branch(id string) *Branch {
	if p != nil {
		for _, branch := range p.Branches {
			if branch.ID == id {
				return branch
			}
		}
	}
	return nil
}

func (p *Project) quotaVerdict(branch *Branch, role string, port netpolicy.Port, now time.Time) quota.Verdict {
	return quota.Decide(p.QuotaState, quota.Client{
		OnMain: branch.Main, ExemptUntil: branch.QuotaExemptUntil, GrewWhileBlocked: branch.GrewWhileBlocked,
		DirectOwner: p.Roles[role].Owner && port == netpolicy.Direct,
	}, now)
}

// workingPasswords returns their stored keys. p may be nil.
func (p *Project) workingPasswords(now time.Time) map[[sha256.Size]byte]bool {
	keys := map[[sha256.Size]byte]bool{}
	if p != nil {
		for _, role := range p.Roles {
			for _, password := range role.Passwords {
				keys[password.StoredKey] = keys[password.StoredKey] || password.worksAt(now)
			}
		}
	}
	return keys
}

// nextChange returns the first time after now at which a rule, a branch, an exemption or a password expires, or zero.
func (p *Project) nextChange(now time.Time) time.Time {
	next := p.Policy.NextExpiry(now)
	consider := func(expiry time.Time) {
		if expiry.After(now) && (next.IsZero() || expiry.Before(next)) {
			next = expiry
		}
	}
	for _, branch := range p.Branches {
		consider(branch.ExpiresAt)
		consider(branch.QuotaExemptUntil)
	}
	for _, role := range p.Roles {
		for _, password := range role.Passwords {
			consider(password.ExpiresAt)
		}
	}
	return next
}
