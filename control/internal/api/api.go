// Package api serves the control plane over HTTP. It holds no rules: a handler
// hands a validated request to a service and writes what comes back.
//
// To add a route, describe it in openapi/topics, write its rule as a method of the topic's
// service, and list that method under the operationId in routes.go. A POST also needs a
// replay there. New fails unless the document and the list agree.
package api

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/fasthttp/router"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/valyala/fasthttp"

	"axiomdb/control/internal/console"
	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/idempotency"
	"axiomdb/control/internal/openapi"
)

const (
	maxHeaderSize  = 16 << 10
	maxConnections = 4096

	readTimeout  = 30 * time.Second
	writeTimeout = 30 * time.Second
	idleTimeout  = 2 * time.Minute
	stopTimeout  = 10 * time.Second
)

// Config is what an API serves. Only TrustedProxies and Warnings may be nil.
type Config struct {
	Services
	Keys           *idempotency.Keys
	Version        string
	Warnings       []fault.Warning
	CACertificate  func() []byte
	Ready          func(context.Context) error
	Metrics        prometheus.Gatherer
	Logger         *slog.Logger
	TrustedProxies []netip.Prefix
}

// API is the HTTP face of the services.
type API struct {
	Config
	document *openapi.Document
	handlers map[string]handler
	throttle *throttle

	consoleFiles console.Files
}

// New pairs each operation of the OpenAPI document with its handler.
func New(config Config) (*API, error) {
	document, err := openapi.Load()
	if err != nil {
		return nil, err
	}
	consoleFiles, err := console.Load()
	if err != nil {
		return nil, err
	}
	a := &API{Config: config, document: document, handlers: map[string]handler{}, throttle: newThrottle(), consoleFiles: consoleFiles}
	unpaired := routes{}
	for _, topic := range a.topics() {
		maps.Copy(unpaired, topic)
	}
	for _, operation := range document.Operations {
		found := unpaired[operation.ID]
		if found.serve == nil {
			return nil, fmt.Errorf("%s %s has no handler of its own under %q", operation.Method, operation.Path, operation.ID)
		}
		delete(unpaired, operation.ID)
		a.handlers[operation.ID] = found.serve
		if operation.Method == fasthttp.MethodPost && !operation.Public { // A key belongs to a caller.
			if found.replay == nil {
				return nil, fmt.Errorf("POST %s has no replay under %q", operation.Path, operation.ID)
			}
			a.handlers[operation.ID] = idempotent(operation.ID, found)
		}
	}
	if len(unpaired) > 0 {
		return nil, fmt.Errorf("the OpenAPI document lacks the operations %v", slices.Sorted(maps.Keys(unpaired)))
	}
	return a, nil
}

// Serve answers requests until ctx ends, then gives those under way a few seconds to finish.
func (a *API) Serve(ctx context.Context, listener net.Listener) error {
	working, abort := context.WithCancel(context.WithoutCancel(ctx))
	defer abort()
	s := &server{API: a, accepting: ctx, working: working}
	httpServer := &fasthttp.Server{
		Handler: s.newRouter().Handler, ErrorHandler: s.refuseMalformed,
		ReadTimeout: readTimeout, WriteTimeout: writeTimeout, IdleTimeout: idleTimeout,
		Concurrency: maxConnections, ReadBufferSize: maxHeaderSize,
		// The handler reads the body itself, so that it can answer one that is too large.
		StreamRequestBody: true, MaxRequestBodySize: maxBodySize, DisablePreParseMultipartForm: true,
		NoDefaultServerHeader: true, CloseOnShutdown: true,
		// Its log quotes malformed headers, tokens included, even with SecureErrorLogMessage.
		Logger: slog.NewLogLogger(slog.DiscardHandler, slog.LevelDebug),
	}
	var serving sync.WaitGroup
	defer serving.Wait()
	served := make(chan error, 1)
	serving.Go(func() { served <- httpServer.Serve(retryingListener{listener}) })
	var err error
	select {
	case err = <-served:
		err = fmt.Errorf("serve API: %w", cmp.Or(err, net.ErrClosed))
	case <-ctx.Done():
	}
	stopping, cancel := context.WithTimeout(working, stopTimeout)
	defer cancel()
	if httpServer.ShutdownWithContext(stopping) != nil {
		a.Logger.Warn("API stopped with requests under way")
	}
	_ = listener.Close() // Shutdown misses a listener that Serve has not taken up yet.
	return err
}

// server is one call of Serve. fasthttp's own request context has no deadline and
// ends when a shutdown begins, so requests get theirs from here.
type server struct {
	*API
	accepting context.Context // ends when the shutdown begins
	working   context.Context // ends when it is over
}

func (s *server) newRouter() *router.Router {
	r := router.New()
	r.RedirectTrailingSlash, r.RedirectFixedPath, r.HandleOPTIONS = false, false, false
	r.NotFound = s.wrap(nil, refuseUnknownPath)
	r.MethodNotAllowed = s.wrap(nil, refuseMethod)
	r.PanicHandler = func(http *fasthttp.RequestCtx, _ any) { r.NotFound(http) } // Handlers recover by themselves.
	for _, operation := range s.document.Operations {
		handler := s.wrap(operation, s.handlers[operation.ID])
		r.Handle(operation.Method, operation.Path, handler)
		if operation.Public && operation.Method == fasthttp.MethodGet {
			r.HEAD(operation.Path, handler)
		}
	}
	s.routeConsoleFiles(r)
	return r
}

const acceptRetryDelay = 50 * time.Millisecond

// retryingListener waits while the process has no file descriptor to spare, which
// fasthttp would take for the end of the listener.
type retryingListener struct{ net.Listener }

func (l retryingListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if !errors.Is(err, syscall.EMFILE) && !errors.Is(err, syscall.ENFILE) {
			return conn, err
		}
		time.Sleep(acceptRetryDelay)
	}
}
