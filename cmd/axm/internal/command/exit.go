package command

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/config"
	"axiomdb/cmd/internal/datadir"
)

// Exit statuses. Scripts rely on them.
const (
	exitOther        = 1
	exitUsage        = 2
	exitAuth         = 3
	exitForbidden    = 4
	exitNotFound     = 5
	exitConflict     = 6
	exitLimit        = 7
	exitUnreachable  = 8
	exitJobFailed    = 9
	exitNotConfirmed = 10
	exitDiffers      = 11
	exitInterrupted  = 130
)

// silentExitError ends axm with a status and no message, such as a child's.
type silentExitError int

func (e silentExitError) Error() string { return fmt.Sprint("exit status ", int(e)) }

// interruptedError is context.Canceled in a user's words.
type interruptedError struct{}

func (interruptedError) Error() string { return "interrupted" }
func (interruptedError) Unwrap() error { return context.Canceled }

// exitError is an error with its exit status, and what to do next.
type exitError struct {
	status int
	cause  error
	hint   string
}

func (e *exitError) Error() string { return e.cause.Error() }
func (e *exitError) Unwrap() error { return e.cause }

func (e *exitError) withHint(format string, args ...any) *exitError {
	e.hint = fmt.Sprintf(format, args...)
	return e
}

func failf(status int, format string, args ...any) *exitError {
	return &exitError{status: status, cause: fmt.Errorf(format, args...)}
}

func usagef(format string, args ...any) *exitError { return failf(exitUsage, format, args...) }

// report prints err and returns its exit status.
func (a *app) report(err error) int {
	a.out.EndProgress()
	if err == nil {
		return 0
	}
	if status, ok := errors.AsType[silentExitError](err); ok {
		return int(status)
	}
	failure := a.explain(err)
	object := map[string]any{"error": codeOf(failure.status), "message": failure.Error(), "exit_status": failure.status}
	if refusal, ok := errors.AsType[*client.Error](err); ok {
		object["error"] = refusal.Code
		setText(object, "field", refusal.Field)
		setText(object, "id", refusal.ID)
		setText(object, "job_id", refusal.JobID)
		setText(object, "request_id", refusal.RequestID)
		if refusal.Passwords != nil {
			object["passwords"] = refusal.Passwords
		}
	}
	setText(object, "hint", failure.hint)
	a.out.Fail(failure.Error(), failure.hint, object)
	return failure.status
}

// codeOf names, for --json, an error that did not come from the API.
func codeOf(status int) string {
	if code, ok := map[int]string{
		exitUsage: "USAGE", exitAuth: "UNAUTHORIZED", exitForbidden: "FORBIDDEN", exitNotFound: "NOT_FOUND", exitConflict: "CONFLICT",
		exitUnreachable: "UNREACHABLE", exitNotConfirmed: "NOT_CONFIRMED", exitInterrupted: "INTERRUPTED",
	}[status]; ok {
		return code
	}
	return "ERROR"
}

// explain gives any error its status and hint.
func (a *app) explain(err error) *exitError {
	failure := &exitError{status: exitOther, cause: err}
	if known, ok := errors.AsType[*exitError](err); ok {
		failure.status, failure.hint = known.status, known.hint
	} else if refusal, ok := errors.AsType[*client.Error](err); ok {
		failure.status, failure.hint = statusOf(refusal), a.hintFor(refusal)
	} else if _, ok := errors.AsType[*client.UnreachableError](err); ok {
		failure.status, failure.hint = exitUnreachable, hintForUnreachable(err)
	}
	switch {
	case failure.status != exitOther:
	case errors.Is(err, context.Canceled):
		failure.status, failure.cause = exitInterrupted, interruptedError{}
	case errors.Is(err, config.ErrBadURL):
		failure.status = exitUsage
	case errors.Is(err, config.ErrNoServer):
		failure.status, failure.hint = exitAuth, "Run `axm login URL`, or set AXIOMDB_URL and AXIOMDB_TOKEN. On the server's machine, start it, or set AXIOMDB_DATA_DIR to its data folder."
	case errors.Is(err, datadir.ErrNotServing):
		failure.status, failure.hint = exitUnreachable, "Start it with `axiomd serve`, or unset AXIOMDB_DATA_DIR."
	}
	return failure
}

func statusOf(refusal *client.Error) int {
	switch refusal.Code {
	case "VALIDATION_ERROR", "OUTSIDE_HISTORY":
		return exitUsage
	case "UNAUTHORIZED":
		return exitAuth
	case "FORBIDDEN", "PROTECTED_BRANCH":
		return exitForbidden
	case "NOT_FOUND":
		return exitNotFound
	case "STORAGE_QUOTA_EXCEEDED", "BRANCH_LIMIT_REACHED", "RATE_LIMITED", "BODY_TOO_LARGE":
		return exitLimit
	case "UNAVAILABLE":
		return exitUnreachable
	case "PROJECT_ALREADY_EXISTS", "BRANCH_ALREADY_EXISTS", "NAME_TAKEN", "INVALID_STATE", "LAST_OWNER":
		return exitConflict
	}
	switch {
	case refusal.JobID != "":
		return exitJobFailed
	case refusal.Status == http.StatusConflict:
		return exitConflict
	}
	return exitOther
}

func (a *app) hintFor(refusal *client.Error) string {
	switch refusal.Code {
	case "UNAUTHORIZED":
		return map[string]string{
			config.FromEnvironment: "Put a working token in AXIOMDB_TOKEN.",
			config.FromLogin:       "Run `axm login` again.",
			config.FromDataFolder:  "The server replaces a revoked admin.token within a minute.",
		}[a.target.TokenSource]
	case "FORBIDDEN":
		return "`axm whoami` shows who you are, and `axm team list` who owns the project."
	case "BRANCH_ALREADY_EXISTS":
		return "`axm branches list` shows the names in use. `axm branches create --if-not-exists` takes the branch that is there."
	case "BRANCH_LIMIT_REACHED":
		return "See `axm branches list`, and make room with `axm branches delete`."
	case "STORAGE_QUOTA_EXCEEDED":
		return "Delete a branch, or raise the quota with `axm projects update --storage-quota`."
	case "OUTSIDE_HISTORY":
		return "`axm history` shows how far back a branch can go, and `axm backups list` its backups."
	case "INTERNAL_ERROR":
		return "The request's id is " + refusal.RequestID + "."
	}
	return ""
}

func hintForUnreachable(err error) string {
	if _, ok := errors.AsType[x509.HostnameError](err); ok {
		return "Use the name that the server has as its --public-host."
	}
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return "If the server has a private CA, get ca.crt from its data folder, and pass it to `axm login --ca-file` or in AXIOMDB_CA_FILE."
	}
	if _, ok := errors.AsType[tls.RecordHeaderError](err); ok {
		return "That port does not speak TLS. On loopback the API's address starts with http://."
	}
	return "Check that the server is running, and that the address has the API's scheme and port (4060 by default)."
}
