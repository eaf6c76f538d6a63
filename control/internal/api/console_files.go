package api

import (
	"bytes"

	"github.com/fasthttp/router"
	"github.com/valyala/fasthttp"

	"axiomdb/control/internal/console"
)

func (s *server) routeConsoleFiles(r *router.Router) {
	for _, method := range []string{fasthttp.MethodGet, fasthttp.MethodHead} {
		r.Handle(method, "/", s.handle(nil, redirectToConsole))
		r.Handle(method, console.Path+"{rest:*}", s.handle(nil, s.getConsoleFile))
	}
	// The router cannot hold a path both with and without its last slash.
	notFound, redirect := r.NotFound, s.handle(nil, redirectToConsole)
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
