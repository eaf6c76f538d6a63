package access

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/e2e/harness"
	"axiomdb/internal/embedded"
)

// promised is how long anything may go on working after it has been taken away.
const promised = 2 * time.Second

// world is an installation, its model, and what its people have open.
type world struct {
	model
	t        *testing.T
	random   *rand.Rand
	server   *harness.Server
	gateways []*harness.Server
	root     *token
	projects []harness.Project
	conns    map[*reading][]*pgx.Conn
	sessions map[*token]http.Header
}

func TestNothingThatCameFromSomeoneOutlastsTheirAccess(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	for _, takeAway := range []func(){w.demote, w.revoke, w.remove, w.logOut, w.deleteUser, w.revoke, w.deleteAdmin} {
		w.grow()
		takeAway()
		w.settle()
		w.check(time.Now().Add(promised))
	}
	dead := len(slices.DeleteFunc(slices.Clone(w.readings), func(r *reading) bool { return !r.dead }))
	if t.Logf("%d of %d readings have ended", dead, len(w.readings)); dead == 0 || dead == len(w.readings) {
		t.Error("this seed shows nothing")
	}
	w.restore()
	w.check(time.Now())
}

func newWorld(t *testing.T) *world {
	server := harness.New(t)
	server.Env["AXIOMDB_BACKUP_DIR"] = t.TempDir()
	server.Start(t)
	server.Call(t, http.MethodPatch, "/v1/policy", harness.JSON{"api_auth_failures_per_minute": 10000, "api_requests_per_minute": 10000}).Expect(t, http.StatusOK)
	site := harness.NewSite(t, server.SuperuserURL(t, embedded.CatalogDatabase), server.SuperuserURL(t, "postgres"))
	site.Env["AXIOMDB_MASTER_KEY_FILE"] = server.Path("master.key")
	second := site.Gateway(t)
	second.Start(t)
	w := &world{
		t: t, random: seeded(t), server: server, gateways: []*harness.Server{server, second},
		root: &token{text: server.Token(t), user: &user{admin: true}}, conns: map[*reading][]*pgx.Conn{}, sessions: map[*token]http.Header{},
	}
	w.tokens = []*token{w.root}
	for range 2 {
		w.projects = append(w.projects, server.CreateProject(t, harness.AllShared.With(nil)))
	}
	// The full backup knows nobody, so all that follows must reach the store by itself.
	w.run(server, "backup")
	w.addUser(w.root, true)
	return w
}

func (w *world) run(with *harness.Server, args ...string) {
	if output, err := harness.RunIn("/", with.Settings(), harness.Binary(), args...); err != nil {
		w.t.Fatalf("axiomd %s: %v\n%s", args[0], err, output)
	}
}

// some returns a working token that fits, preferring the ends of chains. The root is for want of any other.
func (w *world) some(fits func(*token) bool) *token {
	all := slices.DeleteFunc(slices.Clone(w.tokens[1:]), func(k *token) bool { return k.dead || !fits(k) })
	if len(all) == 0 {
		return w.root
	}
	return all[max(w.random.IntN(len(all)), w.random.IntN(len(all)))]
}

func (w *world) addUser(by *token, admin bool) *user {
	m := create(w.t, w.server, by.text, "/v1/users", harness.JSON{"email": fmt.Sprintf("u%d@example.com", len(w.users)), "admin": admin})
	u := &user{id: m.ID, admin: admin, seats: map[string]string{}}
	w.users, w.tokens = append(w.users, u), append(w.tokens, &token{id: m.TokenID, text: m.Token, user: u, maker: by})
	return u
}

func (w *world) seat(u *user, project, role string) {
	if r := w.server.Call(w.t, http.MethodPost, "/v1/projects/"+project+"/team", harness.JSON{"user_id": u.id, "role": role}); r.Status > http.StatusCreated {
		w.t.Fatalf("%d: %s", r.Status, r.Body)
	}
	u.seats[project] = role
}

func (w *world) grow() {
	u := w.addUser(pick(w.random, []*token{w.root, w.root, w.some(func(k *token) bool { return k.user != nil && k.user.admin })}), false)
	w.seat(u, w.projects[0].ID, "owner")
	w.seat(u, w.projects[1].ID, pick(w.random, []string{"member", "owner"}))
	for range 4 {
		project := pick(w.random, w.projects).ID
		k := &token{project: project, role: pick(w.random, []string{"viewer", "developer", "member", "owner", "owner", "owner"})}
		k.maker = w.some(func(k *token) bool { return k.roleIn(project) == "owner" })
		body := harness.JSON{"name": "made", "project_id": project, "role": k.role}
		if k.maker.user != nil && k.maker != w.root && w.random.IntN(3) == 0 {
			k, body = &token{user: k.maker.user, maker: k.maker}, harness.JSON{"name": "made"}
		}
		m := create(w.t, w.server, k.maker.text, "/v1/tokens", body)
		k.id, k.text = m.ID, m.Token
		w.tokens = append(w.tokens, k)
	}
	for range 3 {
		w.read(pick(w.random, w.projects))
	}
	k := w.some(func(*token) bool { return true })
	answer := call(w.t, w.server, "", http.MethodPost, "/v1/console/session", harness.JSON{"token": k.text}).Expect(w.t, http.StatusCreated)
	var session struct {
		CSRF string `json:"csrf_token"`
	}
	answer.Decode(w.t, &session)
	cookie, _, _ := strings.Cut(answer.Header.Get("Set-Cookie"), ";")
	w.sessions[k] = http.Header{"Cookie": {cookie}, "X-Csrf-Token": {session.CSRF}}
}

func (w *world) read(project harness.Project) {
	by := w.some(func(k *token) bool { return rank(k.roleIn(project.ID)) >= rank("member") })
	shown := credentials(w.t, w.server, by.text, project.Main.ID)
	r := &reading{by: by, project: project.ID, branchToken: shown.Tokens[pick(w.random, []string{"owner", "rw", "ro"})]}
	// What a branch token reads is its holder's too.
	again := credentials(w.t, w.server, r.branchToken, project.Main.ID)
	r.url = pick(w.random, []string{shown.DirectURL, shown.DatabaseURL, again.ReadonlyURL})
	w.readings = append(w.readings, r)
	w.conns[r] = []*pgx.Conn{
		harness.Connect(w.t, harness.Via(w.t, r.url, w.gateways[0].DirectAddr)), harness.Connect(w.t, harness.Via(w.t, r.url, w.gateways[1].PooledAddr)),
	}
}

// someone prefers a user from whom something has come.
func (w *world) someone() *user {
	fit := func(u *user) bool { return !u.admin && !u.deleted && len(u.seats) == len(w.projects) }
	var all []*user
	for _, r := range w.readings {
		if !r.dead && fit(r.by.person()) {
			all = append(all, r.by.person())
		}
	}
	return pick(w.random, append(all, w.users[len(w.users)-1]))
}

func (w *world) demote() {
	w.seat(w.someone(), w.projects[0].ID, pick(w.random, []string{"member", "developer", "viewer"}))
}

func (w *world) remove() {
	u, project := w.someone(), pick(w.random, w.projects).ID
	w.server.Call(w.t, http.MethodDelete, "/v1/projects/"+project+"/team/"+u.id, nil).Expect(w.t, http.StatusOK)
	delete(u.seats, project)
}

func (w *world) deleteUser()  { w.delete(w.someone()) }
func (w *world) deleteAdmin() { w.delete(w.users[0]) }

func (w *world) delete(u *user) {
	w.server.Call(w.t, http.MethodDelete, "/v1/users/"+u.id, nil).Expect(w.t, http.StatusOK)
	u.deleted = true
}

// aMaker returns a token that has made another, if one still works.
func (w *world) aMaker() *token {
	k := w.some(func(k *token) bool {
		return slices.ContainsFunc(w.tokens, func(made *token) bool { return made.maker == k && !made.dead })
	})
	if k == w.root {
		return w.tokens[len(w.tokens)-1]
	}
	return k
}

func (w *world) revoke() {
	k := w.aMaker()
	w.server.Call(w.t, http.MethodDelete, "/v1/tokens/"+k.id, nil).Expect(w.t, http.StatusOK)
	k.revoked = true
}

func (w *world) logOut() {
	k := w.aMaker()
	call(w.t, w.server, k.text, http.MethodDelete, "/v1/tokens/"+k.id, nil).Expect(w.t, http.StatusOK)
	k.revoked, k.byItself = true, true
}

// check fails for anything dead that works when it is tried after the deadline, and for anything else that does not work.
func (w *world) check(deadline time.Time) {
	var probes sync.WaitGroup
	expect := func(what string, dead bool, works func() (bool, error)) {
		probes.Go(func() {
			for {
				late := time.Now().After(deadline)
				worked, err := works()
				switch {
				case err == nil && worked != dead:
					return
				case err != nil || late || !dead:
					w.t.Errorf("%s: works is %v, want %v (%v)", what, worked, !dead, err)
					return
				}
				time.Sleep(50 * time.Millisecond)
			}
		})
	}
	for i, r := range w.readings {
		for g, conn := range w.conns[r] {
			expect(fmt.Sprintf("the connection of reading %d on gateway %d", i, g), r.dead, func() (bool, error) { return conn.Ping(context.Background()) == nil, nil })
		}
		if r.dead {
			delete(w.conns, r)
		}
	}
	probes.Wait() // These come first, since a refused login makes a gateway read the catalog.
	for i, r := range w.readings {
		if r.settled {
			continue
		}
		r.settled = r.dead
		expect(fmt.Sprintf("the branch token of reading %d", i), r.dead, w.asks(harness.Request{Token: r.branchToken}))
		for g, gateway := range w.gateways {
			expect(fmt.Sprintf("the password of reading %d on gateway %d", i, g), r.dead, logsIn(harness.Via(w.t, r.url, gateway.PooledAddr)))
		}
	}
	for i, k := range w.tokens {
		expect(fmt.Sprintf("token %d", i), k.dead, w.asks(harness.Request{Token: k.text}))
		if session := w.sessions[k]; session != nil {
			expect(fmt.Sprintf("the session of token %d", i), k.dead, w.asks(harness.Request{Header: session}))
		}
	}
	if probes.Wait(); w.t.Failed() {
		w.t.FailNow()
	}
}

func (w *world) asks(request harness.Request) func() (bool, error) {
	request.Method, request.Path = http.MethodGet, "/v1/me"
	return func() (bool, error) {
		response, err := w.server.Do(request)
		if err == nil && response.Status != http.StatusOK && response.Status != http.StatusUnauthorized {
			err = errors.New(string(response.Body))
		}
		return response.Status == http.StatusOK, err
	}
}

func logsIn(url string) func() (bool, error) {
	return func() (bool, error) {
		ctx, cancel := context.WithTimeout(context.Background(), harness.Timeout)
		defer cancel()
		conn, err := pgx.Connect(ctx, url)
		if err == nil {
			return true, conn.Close(ctx)
		}
		if harness.SQLState(err) == "28P01" {
			return false, nil
		}
		return false, err
	}
}

// restore kills the server, and goes on with one that is rebuilt from the store. No session survives that.
func (w *world) restore() {
	catalog := w.server.Catalog(w.t)
	harness.Eventually(w.t, func() error {
		if unsaved := harness.Value[int](w.t, catalog, "SELECT count(*) FROM unsaved_changes"); unsaved > 0 {
			return fmt.Errorf("%d changes are not in the store", unsaved)
		}
		return nil
	})
	for _, conns := range w.conns {
		for _, conn := range conns {
			_ = conn.Close(context.Background())
		}
	}
	w.gateways[1].Stop(w.t)
	w.server.Kill(w.t)
	restored := harness.New(w.t)
	restored.Env["AXIOMDB_BACKUP_DIR"], restored.Env["AXIOMDB_MASTER_KEY_FILE"] = w.server.Env["AXIOMDB_BACKUP_DIR"], w.server.Path("master.key")
	w.run(restored, "restore", "--take-over", "--cluster", "default=embedded")
	restored.Start(w.t)
	w.server, w.gateways, w.conns, w.sessions = restored, []*harness.Server{restored}, nil, nil
	for _, r := range w.readings {
		r.settled = false
	}
}
