package command

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"os"
	"regexp"
	"sync"
	"time"

	"golang.org/x/oauth2"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/render"
)

const approvalPollInterval = time.Second

// offersSignOn is false for a server from before there was single sign-on, too.
func (a *app) offersSignOn(ctx context.Context) (bool, error) {
	offer, err := client.Get[struct{ Enabled bool }](ctx, a.api, client.Path("sign-on"))
	if client.HasCode(err, "NOT_FOUND") {
		return false, nil
	}
	return offer.Enabled, err
}

// signOn returns a token once a browser has approved this login. A browser on this machine
// brings the approval to a port on loopback. In any other, the user types a code.
func (a *app) signOn(ctx context.Context, useBrowser bool) (string, error) {
	verifier := oauth2.GenerateVerifier()
	request := client.Fields{"code_challenge": oauth2.S256ChallengeFromVerifier(verifier), "machine": machineName()}
	page := a.api.URL() + "/console/axm-login"
	var delivered <-chan string
	if useBrowser {
		listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
		if err != nil {
			return "", failf(exitUnreachable, "listen for the browser: %w", err).withHint("Run `axm login --no-browser`.")
		}
		var stop func()
		delivered, stop = receiveCodes(listener, page+"#done")
		defer stop()
		request["port"] = listener.Addr().(*net.TCPAddr).Port
	}
	login, err := client.Post[struct {
		ID        string    `json:"id"`
		UserCode  string    `json:"user_code"`
		ExpiresAt time.Time `json:"expires_at"`
	}](ctx, a.api, client.Path("sign-on", "logins"), request)
	if err != nil {
		return "", err
	}
	if useBrowser {
		link := page + "#login=" + url.QueryEscape(login.ID)
		a.out.Note("Sign in and approve this login in a browser on this machine: %s", link)
		a.openBrowser(link)
		a.out.Hint("For a browser elsewhere, run `axm login --no-browser`. To paste a token, run `axm login --with-token`.")
	} else {
		a.out.Note("Open %s in any browser, and type this code: %s", page, login.UserCode)
		a.out.Hint("The code expires %s. To paste a token, run `axm login --with-token`.", render.Time(login.ExpiresAt).Text)
	}
	return a.awaitApproval(ctx, login.ID, verifier, delivered)
}

// awaitApproval asks the server even while it waits for a code, to hear of a denial or of the login's end.
func (a *app) awaitApproval(ctx context.Context, id, verifier string, delivered <-chan string) (string, error) {
	ticker := time.NewTicker(approvalPollInterval)
	defer ticker.Stop()
	for {
		proof := client.Fields{"code_verifier": verifier}
		select {
		case <-ctx.Done():
			return "", ctx.Err()
		case proof["code"] = <-delivered:
		case <-ticker.C:
		}
		outcome, err := client.Post[struct{ Token string }](ctx, a.api, client.Path("sign-on", "logins", id, "token"), proof)
		if client.HasCode(err, "UNAUTHORIZED") {
			return "", failf(exitAuth, "%v", err)
		}
		if err != nil || outcome.Token != "" {
			return outcome.Token, err
		}
	}
}

var codeForm = regexp.MustCompile(`^[A-Za-z0-9_-]{43}$`)

// receiveCodes sends each browser that brings a code on to another page, which keeps the code out of its history.
// Any program on this machine can bring one, so only the server's word ends the wait.
func receiveCodes(listener net.Listener, next string) (codes <-chan string, stop func()) {
	received, stopping := make(chan string), make(chan struct{})
	server := &http.Server{ReadHeaderTimeout: 10 * time.Second, Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		code := r.URL.Query().Get("code")
		if !codeForm.MatchString(code) {
			http.NotFound(w, r)
			return
		}
		// The answer is whole before axm can get its token and end.
		w.Header().Set("Location", next)
		w.Header().Set("Content-Length", "0")
		w.WriteHeader(http.StatusSeeOther)
		_ = http.NewResponseController(w).Flush() // The code counts even if the browser has gone.
		select {
		case received <- code:
		case <-stopping:
		}
	})}
	var serving sync.WaitGroup
	serving.Go(func() { _ = server.Serve(listener) }) // It ends when it is closed.
	return received, func() {
		close(stopping)
		_ = server.Close()
		serving.Wait()
	}
}

// machineName is in the form that the server takes.
func machineName() string {
	name, err := os.Hostname()
	if err != nil || name == "" {
		return "unknown"
	}
	return fmt.Sprintf("%.64s", regexp.MustCompile(`[^A-Za-z0-9._-]`).ReplaceAllString(name, "-"))
}
