package refusal

import "errors"

// Why the host of a dedicated server gives no connection.
var (
	ErrNoMemory      = errors.New("no memory")
	ErrServerFailed  = errors.New("server failed")
	ErrServerMissing = errors.New("server missing")
	ErrNoHostAddress = errors.New("no host address")
)

const (
	classNoMemory     = "no_memory"
	classServerFailed = "server_failed"
	classClusterDown  = "cluster_down"
)

// IsServerDown reports whether any other login to the same server would have been refused too.
func (r *Error) IsServerDown() bool {
	return r.Class == classNoMemory || r.Class == classServerFailed || r.Class == classClusterDown
}

// unreachable returns the host's reason if err has one, and otherwise the fallback.
func unreachable(err error, fallback *Error) *Error {
	refusal := fallback
	switch {
	case errors.Is(err, ErrNoMemory):
		refusal = refuse(classNoMemory, "53300", "Close connections to other branches so that those can sleep, or have the operator give the host more memory.",
			"the branch is sleeping, and its host has no memory free to wake it: try again shortly")
	case errors.Is(err, ErrServerFailed):
		refusal = refuse(classServerFailed, "57P03", "The operator will find the cause in the host's log.",
			"the branch's server does not start: try again shortly, or reset or restore the branch")
	case errors.Is(err, ErrServerMissing):
		refusal = refuse(classServerFailed, "57P03", "If this lasts, the host has lost the server or was replaced, and the branch must be restored from a backup.",
			"the branch's host is not serving it: try again shortly")
	case errors.Is(err, ErrNoHostAddress):
		refusal = refuse(classClusterDown, "57P03", "",
			"this gateway cannot reach the branch's host: the operator must start the host's worker with --host-address")
	}
	refusal.Cause = err
	return refusal
}
