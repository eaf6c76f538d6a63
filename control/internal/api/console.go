package api

import (
	"bytes"
	"net/url"
	"strings"
	"time"

	"github.com/fasthttp/router"
	"github.com/valyala/fasthttp"

	"axiomdb/control/internal/console"
	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/service/accounts"
)

func consoleRoutes(s *accounts.Sessions) routes {
	create := func(r *request) (accounts.Link, error) { return s.CreateConsoleLink(r.ctx, r.caller) }
	return routes{
		"createConsoleLink": {serve: handle(create, sendConsoleLink), replay: again(s.ReplayConsoleLink, sendConsoleLink)},
		"getDownloadLink":   {serve: withID(s.CreateDownloadLink, sendDownloadLink)},
		"signIn":            {serve: signIn},
		"signOut":           {serve: signOut},
	}
}

type link struct {
	URL       string    `json:"url"`
	ExpiresAt time.Time `json:"expires_at"`
}

// sendConsoleLink answers with the console's address as this caller reaches it. A browser sends no fragment, so no log gets the code.
func sendConsoleLink(r *request, made accounts.Link) error {
	return sendCreated(r, link{URL: r.origin() + console.Path + "#link=" + made.Code, ExpiresAt: made.ExpiresAt})
}

func (r *request) origin() string {
	address := url.URL{Scheme: "http", Host: string(r.http.Host())}
	if r.cameOverTLS() {
		address.Scheme = "https"
	}
	return address.String()
}

func sendDownloadLink(r *request, made accounts.Link) error {
	return sendOK(r, link{URL: "/v1/backups/" + r.path["id"] + "/download?code=" + made.Code, ExpiresAt: made.ExpiresAt})
}

func signIn(r *request) error {
	if err := r.requireOwnOrigin(); err != nil {
		return err
	}
	secret, byToken := r.body["token"].(string)
	code, byLink := r.body["link"].(string)
	if byToken == byLink {
		return fault.Invalid("token", "give either token or link")
	}
	authenticate := r.server.Accounts.Authenticate
	if byLink {
		authenticate, secret = r.server.Sessions.AuthenticateLink, code
	}
	if err := r.identify(authenticate(r.ctx, strings.TrimSpace(secret), r.clientAddr())); err != nil {
		return err
	}
	session, err := r.server.Sessions.SignIn(r.ctx, r.caller)
	if err != nil {
		return err
	}
	r.setSessionCookie(session.Secret, session.ExpiresAt)
	return sendCreated(r, session)
}

func signOut(r *request) error {
	if err := r.server.Sessions.SignOut(r.ctx, r.caller); err != nil {
		return err
	}
	r.setSessionCookie("", fasthttp.CookieExpireDelete)
	return getHealth(r)
}

func (r *request) setSessionCookie(secret string, expires time.Time) {
	r.setCookie(r.server.Sessions.SessionCookieName(), secret, "/v1", expires)
}

func (r *request) setCookie(name, value, path string, expires time.Time) {
	var cookie fasthttp.Cookie
	cookie.SetKey(name)
	cookie.SetValue(value)
	cookie.SetExpire(expires)
	cookie.SetPath(path)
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

func (s *server) routeConsoleFiles(r *router.Router) {
	for _, method := range []string{fasthttp.MethodGet, fasthttp.MethodHead} {
		r.Handle(method, "/", s.wrap(nil, redirectToConsole))
		r.Handle(method, console.Path+"{rest:*}", s.wrap(nil, s.getConsoleFile))
	}
	// Providers add parameters of their own, which an operation of the API would refuse.
	r.GET(callbackPath, s.wrap(nil, receiveAnswer))
	// The router cannot hold a path both with and without its last slash.
	notFound, redirect := r.NotFound, s.wrap(nil, redirectToConsole)
	r.NotFound = func(http *fasthttp.RequestCtx) {
		if string(http.Path())+"/" == console.Path {
			redirect(http)
		} else {
			notFound(http)
		}
	}
}

// redirectToConsole names no host or scheme, which a proxy may have changed.
func redirectToConsole(r *request) error {
	r.http.Response.Header.Set("Location", console.Path)
	return r.send(fasthttp.StatusFound, "text/plain", []byte("The console is at "+console.Path+", and /openapi.json describes the API.\n"))
}

func (a *API) getConsoleFile(r *request) error {
	file, found := a.consoleFiles.Find(string(r.http.Path()))
	if !found {
		return refuseUnknownPath(r)
	}
	header := &r.http.Response.Header
	header.Set("Content-Security-Policy", console.Policy)
	header.Set("Cross-Origin-Opener-Policy", "same-origin")
	header.Set("Cross-Origin-Resource-Policy", "same-origin")
	header.Set("Referrer-Policy", "same-origin")
	// Names do not change with content, so a browser must ask each time, or it would mix two releases.
	header.Set("Cache-Control", "no-cache")
	header.Set("ETag", file.ETag)
	if bytes.Contains(r.http.Request.Header.Peek("If-None-Match"), []byte(file.ETag)) {
		return r.send(fasthttp.StatusNotModified, file.ContentType, nil)
	}
	return r.send(fasthttp.StatusOK, file.ContentType, file.Content)
}
