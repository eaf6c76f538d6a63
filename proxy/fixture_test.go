package proxy_test

import (
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"log/slog"
	"maps"
	"math/big"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"axiomdb/internal/pg/pgtest"
	"axiomdb/internal/secrets"
	"axiomdb/netpolicy"
	"axiomdb/proxy"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

const (
	direct = netpolicy.Direct
	pooled = netpolicy.Pooled

	// stalledAfter ends a test that would otherwise hang. It measures nothing.
	stalledAfter = 30 * time.Second
)

// fixture is a gateway with one project, whose one role owns a real database.
type fixture struct {
	*testing.T
	gateway        *proxy.Gateway
	stop           func() // returns when Serve has
	ports          [2]int
	role, database string
	password       string
	admin          *pgconn.PgConn
	key            *secrets.MasterKey

	project     atomic.Pointer[proxy.Project]
	unannounced atomic.Pointer[proxy.Project] // what Refresh will find
	others      sync.Map                      // further projects, whose ids are the names of their roles
	passwords   atomic.Int64                  // counts them
	certificate atomic.Pointer[tls.Certificate]
}

func (f *fixture) Project(id string) *proxy.Project {
	if project := f.project.Load(); project != nil && project.ID == id {
		return project
	}
	other, _ := f.others.Load(id)
	project, _ := other.(*proxy.Project)
	return project
}

func (f *fixture) Candidates(role, _ string) []*proxy.Project {
	if other := f.Project(role); other != nil {
		return []*proxy.Project{other}
	}
	if project := f.project.Load(); project != nil && strings.HasPrefix(role, f.role) {
		return []*proxy.Project{project}
	}
	return nil
}

func (f *fixture) Salt(role string) ([]byte, int) {
	return f.key.LoginSalt(role), secrets.LoginIterations
}

func (f *fixture) Refresh(context.Context, string, string) {
	if project := f.unannounced.Swap(nil); project != nil {
		f.project.Store(project)
	}
}

func (*fixture) OpenScratch(context.Context, *proxy.Project, *proxy.Branch, string, string) (proxy.Scratch, error) {
	return proxy.Scratch{}, nil
}

func (*fixture) RestorePasswords(context.Context, string) {}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func start(t *testing.T, config proxy.Config) *fixture {
	t.Helper()
	return startOn(t, config, pgtest.NewDatabase(t))
}

// startOn takes a superuser's URL for the database.
func startOn(t *testing.T, config proxy.Config, url string) *fixture {
	t.Helper()
	f := &fixture{T: t, role: "role_" + strings.ToLower(rand.Text()), key: must(secrets.ParseMasterKey(secrets.GenerateMasterKey()))}
	cluster := must(pgconn.ParseConfig(url))
	f.database = cluster.Database
	f.admin = must(pgconn.ConnectConfig(t.Context(), cluster))
	t.Cleanup(func() { _ = f.admin.Close(context.Background()) })
	f.query(f.admin, fmt.Sprintf("CREATE ROLE %[1]s LOGIN PASSWORD '%[2]s'; CREATE ROLE %[1]s_minor ROLE %[1]s; ALTER DATABASE %[3]s OWNER TO %[1]s",
		f.role, secrets.PostgresSecret(f.backendPassword()), f.database))

	f.project.Store(&proxy.Project{
		ID:       "proj_test",
		Policy:   allow("127.0.0.1/32", netpolicy.BothPorts, time.Time{}),
		PoolSize: 1, MaxDirectClients: 20, MaxPooledClients: 1000,
	})
	f.password = f.addBranch(proxy.Branch{Server: &proxy.Server{ID: "cls_test", Config: cluster, MaxBackends: 100}, ID: "br_main", Slug: "main", Database: f.database, Status: "active", Main: true})
	f.certificate.Store(selfSigned(must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))))

	config.Directory, config.Certificate, config.Logger = f, f.certificate.Load, slog.New(slog.NewTextHandler(t.Output(), nil))
	f.gateway = proxy.New(config)
	var listeners [2]net.Listener
	for port := range listeners {
		listeners[port] = must(net.Listen("tcp", "127.0.0.1:0"))
		f.ports[port] = listeners[port].Addr().(*net.TCPAddr).Port
	}
	ctx, cancel := context.WithCancel(context.Background())
	var serving sync.WaitGroup
	serving.Go(func() {
		if err := f.gateway.Serve(ctx, listeners[direct], listeners[pooled]); err != nil {
			t.Error(err)
		}
	})
	f.stop = func() {
		cancel()
		serving.Wait()
	}
	t.Cleanup(func() {
		f.stop()
		f.awaitBackends("true", 0)
	})
	return f
}

// startParallel is start for the usual test, which shares nothing with others.
func startParallel(t *testing.T) *fixture {
	t.Parallel()
	return start(t, proxy.Config{})
}

// path is one way through the gateway.
type path struct {
	name         string
	port         netpolicy.Port
	transactions bool
}

var paths = []path{{"direct", direct, false}, {"session", pooled, false}, {"transaction", pooled, true}}

func onPaths(t *testing.T, paths []path, config proxy.Config, test func(f *fixture, port netpolicy.Port)) {
	t.Parallel()
	for _, path := range paths {
		t.Run(path.name, func(t *testing.T) {
			t.Parallel()
			f := start(t, config)
			f.change(func(p *proxy.Project) { p.TransactionPooling = path.transactions })
			test(f, path.port)
		})
	}
}

// onEachPort runs a test on the direct port, and on the pooled port in each mode.
func onEachPort(t *testing.T, test func(f *fixture, port netpolicy.Port)) {
	onPaths(t, paths, proxy.Config{}, test)
}

func inEachMode(t *testing.T, config proxy.Config, test func(f *fixture)) {
	onPaths(t, paths[1:], config, func(f *fixture, _ netpolicy.Port) { test(f) })
}

// startTransactions is startParallel with a pool of this size in transaction mode.
func startTransactions(t *testing.T, poolSize int) *fixture {
	f := startParallel(t)
	f.change(func(p *proxy.Project) { p.TransactionPooling, p.PoolSize = true, poolSize })
	return f
}

func allow(cidr string, ports netpolicy.Ports, expiresAt time.Time) *netpolicy.Policy {
	return netpolicy.Compile(netpolicy.Restricted, []netpolicy.Rule{{CIDR: netip.MustParsePrefix(cidr), Ports: ports, ExpiresAt: expiresAt}})
}

func selfSigned(key crypto.Signer) *tls.Certificate {
	template := &x509.Certificate{SerialNumber: big.NewInt(1), NotAfter: time.Now().Add(time.Hour), DNSNames: []string{"localhost"}}
	der := must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
	return &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key}
}

// change publishes a changed copy of the project.
func (f *fixture) change(edit func(*proxy.Project)) {
	project := *f.project.Load()
	edit(&project)
	f.project.Store(&project)
}

func (f *fixture) server() *proxy.Server { return f.project.Load().Branches[0].Server }

// changeServer publishes a changed copy of the server of all branches.
func (f *fixture) changeServer(edit func(*proxy.Server)) {
	server := *f.server()
	server.Config = server.Config.Copy()
	edit(&server)
	f.changeBranches(func(b *proxy.Branch) { b.Server = &server })
}

// changeBranches publishes a changed copy of each branch.
func (f *fixture) changeBranches(edit func(*proxy.Branch)) {
	f.change(func(p *proxy.Project) {
		p.Branches = slices.Clone(p.Branches)
		for i := range p.Branches {
			branch := *p.Branches[i]
			branch.Roles = maps.Clone(branch.Roles)
			edit(&branch)
			p.Branches[i] = &branch
		}
	})
}

// changeRole publishes a changed copy of the fixture's role on each branch.
func (f *fixture) changeRole(edit func(*proxy.Role)) {
	f.changeBranches(func(b *proxy.Branch) {
		role := *b.Roles[f.role]
		role.Passwords = slices.Clone(role.Passwords)
		edit(&role)
		b.Roles[f.role] = &role
	})
}

func (f *fixture) backendPassword() string { return f.key.BackendPassword("proj_test", f.role) }

func (f *fixture) newPassword(role string) (keys proxy.Password, password string) {
	credential := f.key.NewCredential(role)
	return proxy.Password{ID: f.passwords.Add(1), StoredKey: credential.Verifier.StoredKey, ServerKey: credential.Verifier.ServerKey}, credential.Password
}

// addBranch returns the branch's password.
func (f *fixture) addBranch(branch proxy.Branch) string {
	role := proxy.Role{BackendPassword: f.backendPassword()}
	if branch.Server == nil {
		branch.Server, role = f.server(), *f.project.Load().Branches[0].Roles[f.role]
	}
	keys, password := f.newPassword(f.role)
	role.Passwords = []proxy.Password{keys}
	branch.Roles = map[string]*proxy.Role{f.role: &role}
	f.change(func(p *proxy.Project) { p.Branches = append([]*proxy.Branch{&branch}, p.Branches...) })
	return password
}
