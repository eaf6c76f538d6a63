package api

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/url"
	"runtime/debug"
	"strings"
	"time"

	"github.com/valyala/fasthttp"

	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/manager"
	"axiomdb/control/internal/openapi"
	"axiomdb/control/internal/strictjson"
	"axiomdb/internal/names"
)

const (
	maxBodySize = 1 << 20

	// A client that is cut off while it sends never reads the answer, so this much more is read and dropped.
	maxDiscardedSize = 32 << 20

	// catalogTimeout bounds a request, apart from its wait for a job.
	catalogTimeout = 15 * time.Second
)

// request is one call. Its body and query have passed the operation's schemas.
type request struct {
	server *server
	http   *fasthttp.RequestCtx // recycled when the handler returns; never use it as a context
	ctx    context.Context
	id     string
	caller manager.Caller // zero on a public route

	path        map[string]string
	body, query map[string]any
}

// handle wraps a handler in all that every request goes through. operation is nil where there is no route.
func (s *server) handle(operation *openapi.Operation, handler func(*request) error) fasthttp.RequestHandler {
	return func(http *fasthttp.RequestCtx) {
		r := s.newRequest(http)
		if err := r.run(operation, handler); err != nil {
			r.fail(err)
		}
		if operation != nil {
			s.Logger.Debug("API request", "request_id", r.id, "operation", operation.ID, "status", http.Response.StatusCode(),
				"caller", r.caller.ID(), "duration", time.Since(http.Time()))
		}
	}
}

func (s *server) newRequest(http *fasthttp.RequestCtx) *request {
	r := &request{server: s, http: http, id: names.RequestID.New(), path: map[string]string{}}
	http.Response.Header.Set("X-Request-Id", r.id)
	http.Response.Header.Set("Cache-Control", "no-store")
	http.Response.Header.Set("X-Content-Type-Options", "nosniff")
	return r
}

func (r *request) run(operation *openapi.Operation, handler func(*request) error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
	}()
	body, err := r.readBody()
	if err != nil {
		r.http.SetConnectionClose() // What is left of the body must not be read as a request.
		return err
	}
	var cancel context.CancelFunc
	r.ctx, cancel = context.WithTimeout(r.server.working, catalogTimeout)
	defer cancel()
	if operation != nil {
		if err := r.admit(operation, body); err != nil {
			return err
		}
	}
	return handler(r)
}

func (r *request) readBody() ([]byte, error) {
	stream := r.http.RequestBodyStream()
	if stream == nil {
		return nil, nil
	}
	body, err := io.ReadAll(io.LimitReader(stream, maxBodySize+1))
	if len(body) > maxBodySize {
		rest, _ := io.CopyN(io.Discard, stream, maxDiscardedSize)
		size := max(int64(len(body))+rest, int64(r.http.Request.Header.ContentLength()))
		return nil, fault.New(fault.BodyTooLarge, "the body is larger than 1 MiB: send less at a time").Beyond(maxBodySize, float64(size))
	}
	if err != nil || len(body) < r.http.Request.Header.ContentLength() {
		return nil, fault.New(fault.Validation, "the body did not arrive whole: check its Content-Length or its chunks")
	}
	return body, nil
}

// admit finds the caller, and only then spends any work on the request's content.
func (r *request) admit(operation *openapi.Operation, body []byte) (err error) {
	if !operation.Public {
		if err := r.identify(r.authenticate(operation)); err != nil {
			return err
		}
	}
	if err := r.readPath(); err != nil {
		return err
	}
	if r.query, err = operation.ReadQuery(string(r.http.URI().QueryString())); err != nil {
		return err
	}
	r.body, err = operation.ReadBody(body)
	return err
}

func (r *request) authenticate(operation *openapi.Operation) (manager.Caller, error) {
	scheme, token, _ := strings.Cut(string(r.http.Request.Header.Peek("Authorization")), " ")
	if !strings.EqualFold(scheme, "Bearer") || token == "" {
		if secret := r.http.Request.Header.Cookie(r.server.Manager.SessionCookieName()); len(secret) > 0 {
			return r.authenticateSession(operation, string(secret))
		}
		return manager.Caller{}, fault.New(fault.Unauthorized, "this route needs a token: send the header Authorization: Bearer paseto_v4_...")
	}
	return r.server.Manager.Authenticate(r.ctx, strings.TrimSpace(token), r.clientAddr())
}

// readPath decodes the path's parameters, which the router leaves percent-encoded.
func (r *request) readPath() (err error) {
	r.http.VisitUserValues(func(name []byte, value any) {
		encoded, _ := value.(string)
		decoded, decodeErr := url.PathUnescape(encoded)
		if decodeErr != nil || !strictjson.Storable(decoded) {
			err = refuseUnknownPath(r)
		}
		r.path[string(name)] = decoded
	})
	return err
}

// bind fills a manager's input from r.body or r.query.
func bind[T any](fields map[string]any) (input T, err error) {
	text, err := json.Marshal(fields)
	if err == nil {
		err = json.Unmarshal(text, &input)
	}
	// The schema has checked the types, which leaves a number that its Go type cannot hold.
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		field := mismatch.Field[strings.LastIndexByte(mismatch.Field, '.')+1:]
		return input, fault.Invalid(field, "%s is far out of range", field)
	}
	return input, err
}
