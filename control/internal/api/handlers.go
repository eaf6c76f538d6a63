package api

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"axiomdb/control/internal/access"
	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/idempotency"
)

// routes are keyed by operationId.
type routes map[string]route

type route struct {
	serve handler
	// replay answers a POST that is repeated with its Idempotency-Key, from request.earlier.
	replay handler
}

type handler func(*request) error

// responder sends what a rule has returned: sendOK, sendCreated, awaitOK, awaitCreated or runCall.
type responder[Out any] func(*request, Out) error

// handle makes a handler of a rule. The functions below do so for the usual shapes of rule.
func handle[Out any](rule func(*request) (Out, error), respond responder[Out]) handler {
	return func(r *request) error {
		result, err := rule(r)
		if err != nil {
			return err
		}
		return respond(r, result)
	}
}

// handleWith also gives the rule its input: the query of a GET, and otherwise the body.
func handleWith[In, Out any](rule func(*request, In) (Out, error), respond responder[Out]) handler {
	return handle(func(r *request) (none Out, _ error) {
		fields := r.body
		if r.http.IsGet() {
			fields = r.query
		}
		input, err := bind[In](fields)
		if err != nil {
			return none, err
		}
		return rule(r, input)
	}, respond)
}

func withInput[In, Out any](rule func(context.Context, access.Caller, In) (Out, error), respond responder[Out]) handler {
	return handleWith(func(r *request, input In) (Out, error) { return rule(r.ctx, r.caller, input) }, respond)
}

// withID passes the {id} of the path.
func withID[Out any](rule func(context.Context, access.Caller, string) (Out, error), respond responder[Out]) handler {
	return handle(func(r *request) (Out, error) { return rule(r.ctx, r.caller, r.path["id"]) }, respond)
}

// withIDAnd passes a second parameter of the path.
func withIDAnd[Out any](parameter string, rule func(context.Context, access.Caller, string, string) (Out, error), respond responder[Out]) handler {
	return handle(func(r *request) (Out, error) { return rule(r.ctx, r.caller, r.path["id"], r.path[parameter]) }, respond)
}

func withIDAndOverlap[Out any](rule func(context.Context, access.Caller, string, *string) (Out, error)) handler {
	return handle(func(r *request) (Out, error) { return rule(r.ctx, r.caller, r.path["id"], r.overlap()) }, sendOK)
}

func withIDAndInput[In, Out any](rule func(context.Context, access.Caller, string, In) (Out, error), respond responder[Out]) handler {
	return handleWith(func(r *request, input In) (Out, error) { return rule(r.ctx, r.caller, r.path["id"], input) }, respond)
}

// again makes a replay.
func again[Out any](rule func(context.Context, access.Caller, idempotency.Outcome) (Out, error), respond responder[Out]) handler {
	return handle(func(r *request) (Out, error) { return rule(r.ctx, r.caller, r.earlier) }, respond)
}

func againWithID[Out any](rule func(context.Context, access.Caller, string, idempotency.Outcome) (Out, error), respond responder[Out]) handler {
	return handle(func(r *request) (Out, error) { return rule(r.ctx, r.caller, r.path["id"], r.earlier) }, respond)
}

// reread makes a replay that only gets the first request's resource.
func reread[Out any](get func(context.Context, access.Caller, string) (Out, error), respond responder[Out]) handler {
	return handle(func(r *request) (Out, error) { return get(r.ctx, r.caller, r.earlier.ResourceID) }, respond)
}

// bind fills a rule's input from r.body or r.query.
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

const maxIdempotencyKeySize = 255

// idempotent lets a route make its change once per caller and Idempotency-Key.
func idempotent(operationID string, once route) handler {
	return func(r *request) error {
		keys := r.http.Request.Header.PeekAll(idempotency.Header)
		if len(keys) == 0 {
			return once.serve(r)
		}
		if len(keys) > 1 || len(keys[0]) == 0 || len(keys[0]) > maxIdempotencyKeySize {
			return fault.Invalid(idempotency.Header, "give one %s of 1 to %d bytes, such as a UUID", idempotency.Header, maxIdempotencyKeySize)
		}
		// Encoding sorts the fields, so their order and spacing in the body do not count.
		content, err := json.Marshal([]any{operationID, r.path, r.query, r.body})
		if err != nil {
			return fmt.Errorf("encode request: %w", err)
		}
		attempt := r.server.Keys.NewAttempt(r.caller, string(keys[0]), r.id, content)
		if answered, err := r.replayEarlier(attempt, once.replay); answered {
			return err
		}
		r.ctx = attempt.Guard(r.ctx)
		if err = once.serve(r); err == nil {
			err = attempt.Settle(r.ctx, r.answeredID())
		}
		if err == nil {
			return nil
		}
		// The loser of a race fails on the key, or before that on the name or slot that the winner took.
		var cancel context.CancelFunc
		r.ctx, cancel = context.WithTimeout(r.server.working, catalogTimeout)
		defer cancel()
		if failure, ok := errors.AsType[*fault.Error](err); ok && failure.JobID != "" {
			return err // This request's own change has committed.
		}
		if answered, err := r.replayEarlier(attempt, once.replay); answered {
			return err
		}
		return err
	}
}

func (r *request) replayEarlier(attempt *idempotency.Attempt, replay handler) (answered bool, err error) {
	earlier, err := attempt.Earlier(r.ctx)
	if earlier == nil {
		return err != nil, err
	}
	r.http.Response.Header.Set("Idempotent-Replayed", "true")
	r.earlier = *earlier
	return true, replay(r)
}

// answeredID returns the id of the resource that a handler has answered with.
func (r *request) answeredID() string {
	var resource struct {
		ID     string `json:"id"`
		UserID string `json:"user_id"`
	}
	_ = json.Unmarshal(r.http.Response.Body(), &resource) // An answer that is no resource has none.
	return cmp.Or(resource.ID, resource.UserID)
}
