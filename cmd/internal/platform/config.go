package platform

import (
	"log/slog"
	"net/netip"
	"time"

	"axiomdb/cmd/internal/listeners"
	"axiomdb/internal/pg/postmaster"
	"axiomdb/internal/store"
)

// Config holds the checked settings of a program.
type Config struct {
	Program Program
	// PIDFile is empty for none.
	PIDFile string

	DataDir string
	// MasterKeyFile is empty for the data folder's own key.
	MasterKeyFile string

	API, Direct, Pooled listeners.Address
	// APIBehindProxy keeps the API on plain HTTP off loopback too.
	APIBehindProxy bool
	// Metrics is nil unless metrics and health have a listener of their own.
	Metrics *listeners.Address
	// TrustedProxies may name their clients, by the PROXY protocol or X-Forwarded-For.
	TrustedProxies []netip.Prefix

	// PublicHost and the public ports go into issued URLs. Port 0 means the listener's.
	PublicHost                         string
	PublicDirectPort, PublicPooledPort uint16

	// TLSCert and TLSKey are both empty for a generated certificate.
	TLSCert, TLSKey string

	// Under Serve, the embedded cluster stands in for whichever URL is empty.
	CatalogURL, ClusterURL string
	PGBin                  string
	PGOptions              []postmaster.Option

	ExpiryGrace, SampleInterval time.Duration

	// Backups go to the data folder unless one of these is set.
	BackupDir    string
	BackupBucket *store.Bucket

	// AlertWebhookURL and AlertWebhookSecret are both empty if there is no webhook.
	AlertWebhookURL, AlertWebhookSecret string

	// Version is shown to callers of the API.
	Version string

	Logger *slog.Logger
}

// Program says which parts a process runs.
type Program int

// Only Serve has an embedded cluster.
const (
	Serve Program = iota
	Gateway
	Control
	Worker
)

// RunsGateway reports whether the program has the data path.
func (p Program) RunsGateway() bool { return p == Serve || p == Gateway }

// RunsAPI reports whether the program has the API and the console.
func (p Program) RunsAPI() bool { return p == Serve || p == Control }

// RunsWorker reports whether the program carries out jobs.
func (p Program) RunsWorker() bool { return p == Serve || p == Worker }

// HasClients reports whether users connect to the program, which then needs a certificate.
func (p Program) HasClients() bool { return p != Worker }

// UsesBackups reports whether the program writes or reads archives.
func (p Program) UsesBackups() bool { return p != Gateway }
