package api

import (
	"bytes"
	"net/url"
	"strings"
	"time"

	"github.com/valyala/fasthttp"

	"axiomdb/control/internal/console"
	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/manager"
	"axiomdb/control/internal/openapi"
)

func (a *API) consoleRoutes() routes {
	return routes{
		"createConsoleLink": a.createConsoleLink,
		"getDownloadLink":   a.getDownloadLink,
		"signIn":            a.signIn,
		"signOut":           a.signOut,
	}
}

type link struct {
	URL       string    `json:"url"`
	ExpiresAt time.Time `json:"expires_at"`
}

func (a *API) createConsoleLink(r *request) error {
	return r.linked(a.Manager.CreateConsoleLink(r.ctx, r.caller))
}

// linked answers with the console's address as this caller reaches it. A browser sends no fragment, so no log gets the code.
func (r *request) linked(made manager.Link, err error) error {
	address := url.URL{Scheme: "http", Host: string(r.http.Host()), Path: console.Path, Fragment: "link=" + made.Code}
	if r.cameOverTLS() {
		address.Scheme = "https"
	}
	return r.created(link{URL: address.String(), ExpiresAt: made.ExpiresAt}, err)
}

func (a *API) getDownloadLink(r *request) error {
	made, err := a.Manager.CreateDownloadLink(r.ctx, r.caller, r.path["id"])
	return r.ok(link{URL: "/v1/backups/" + r.path["id"] + "/download?code=" + made.Code, ExpiresAt: made.ExpiresAt}, err)
}

func (a *API) signIn(r *request) error {
	if err := r.requireOwnOrigin(); err != nil {
		return err
	}
	secret, byToken := r.body["token"].(string)
	code, byLink := r.body["link"].(string)
	if byToken == byLink {
		return fault.Invalid("token", "give either token or link")
	}
	authenticate := a.Manager.Authenticate
	if byLink {
		authenticate, secret = a.Manager.AuthenticateLink, code
	}
	if err := r.identify(authenticate(r.ctx, strings.TrimSpace(secret), r.clientAddr())); err != nil {
		return err
	}
	session, err := a.Manager.SignIn(r.ctx, r.caller)
	if err == nil {
		r.setSessionCookie(session.Secret, session.ExpiresAt)
	}
	return r.created(session, err)
}

func (a *API) signOut(r *request) error {
	if err := a.Manager.SignOut(r.ctx, r.caller); err != nil {
		return err
	}
	r.setSessionCookie("", fasthttp.CookieExpireDelete)
	return getHealth(r)
}

func (r *request) setSessionCookie(secret string, expires time.Time) {
	var cookie fasthttp.Cookie
	cookie.SetKey(r.server.Manager.SessionCookieName())
	cookie.SetValue(secret)
	cookie.SetExpire(expires)
	cookie.SetPath("/v1")
	cookie.SetHTTPOnly(true)
	cookie.SetSameSite(fasthttp.CookieSameSiteStrictMode)
	cookie.SetSecure(r.cameOverTLS())
	r.http.Response.Header.SetCookie(&cookie)
}

// cameOverTLS takes a proxy's or a browser's word. A caller who lies gets only a link or a cookie that fails them.
func (r *request) cameOverTLS() bool {
	header := &r.http.Request.Header
	return r.http.IsTLS() || bytes.HasPrefix(header.Peek("X-Forwarded-Proto"), []byte("https")) || bytes.HasPrefix(header.Peek("Origin"), []byte("https://"))
}

func (r *request) authenticateSession(operation *openapi.Operation, secret string) (manager.Caller, error) {
	if err := r.requireOwnOrigin(); err != nil {
		return manager.Caller{}, err
	}
	if code := r.http.QueryArgs().Peek("code"); operation.ID == "downloadBackup" && len(code) > 0 {
		backupID, _ := r.http.UserValue("id").(string)
		return r.server.Manager.AuthenticateDownload(r.ctx, secret, string(code), backupID, r.clientAddr())
	}
	return r.server.Manager.AuthenticateSession(r.ctx, secret, string(r.http.Request.Header.Peek("X-CSRF-Token")), r.clientAddr())
}

// requireOwnOrigin refuses what another site's page has made a browser send. Sec-Fetch-Site
// comes first, because it also holds behind a proxy that changes Host.
func (r *request) requireOwnOrigin() error {
	site, origin := string(r.http.Request.Header.Peek("Sec-Fetch-Site")), string(r.http.Request.Header.Peek("Origin"))
	_, host, _ := strings.Cut(origin, "://")
	if site == "same-origin" || site == "none" || site == "" && (origin == "" || strings.EqualFold(host, string(r.http.Host()))) {
		return nil
	}
	return fault.New(fault.Forbidden, "a page of another origin may not use the console's session: send a token in the Authorization header instead")
}
