// Package quota is the one place that says what a project's storage quota lets a client do.
// The gateway and the query route ask Decide, and carry out its verdict.
package quota

import (
	"strings"
	"time"
)

// State is a project's usage against its quota.
type State string

// The states.
const (
	OK       State = "ok"
	Warning  State = "warning"  // from 80%
	Exceeded State = "exceeded" // over the quota
	Blocked  State = "blocked"  // over twice the quota
)

// GiB is the unit of a quota, in bytes.
const GiB = 1 << 30

// StateOf returns the state of a project that uses so much.
func StateOf(usedBytes int64, quotaGiB float64) State {
	switch used := float64(usedBytes) / GiB; {
	case used > 2*quotaGiB:
		return Blocked
	case used > quotaGiB:
		return Exceeded
	case used >= 0.8*quotaGiB:
		return Warning
	}
	return OK
}

// GrewWhileBlocked reports whether a branch has grown far past its size at the time when it was blocked.
// The margin is for VACUUM FULL, which can double a size, and for writes that were under way.
func GrewWhileBlocked(blockedBytes, bytes int64, quotaGiB float64) bool {
	return float64(bytes-2*blockedBytes) > quotaGiB*GiB
}

// Over reports whether the quota stops growth.
func (s State) Over() bool { return s == Exceeded || s == Blocked }

// RestoreExemption is for how long the quota spares a branch that an owner restored from a backup.
const RestoreExemption = 24 * time.Hour

// Client is a connection to a branch, or to one of its scratch databases.
type Client struct {
	OnMain      bool
	ExemptUntil time.Time // of the branch; zero for none
	DirectOwner bool      // the owner role, on the direct port

	// GrewWhileBlocked is for a branch that FreeOnly has not held, as when a DELETE calls a function that writes.
	GrewWhileBlocked bool
}

// Verdict is what a client may do.
type Verdict uint8

// The verdicts, from the mildest.
const (
	Allow Verdict = iota
	// ReadOnly makes transactions read-only by default, except those that begin by freeing space.
	// A client can override a default, so it is the next two verdicts that bound a project's size.
	ReadOnly
	// FreeOnly is ReadOnly for the work that Permits accepts. Any other work is refused.
	FreeOnly
	Refuse
)

// Decide returns the verdict for a client of a project in this state.
func Decide(state State, c Client, now time.Time) Verdict {
	switch {
	case !state.Over() || c.OnMain || now.Before(c.ExemptUntil):
		return Allow
	case state == Exceeded:
		return ReadOnly
	case c.DirectOwner && !c.GrewWhileBlocked:
		return FreeOnly
	default:
		return Refuse
	}
}

// Permits reports whether SQL may be sent to PostgreSQL. first says that it begins
// its transaction, so that nothing before it can have made the transaction writable.
func (v Verdict) Permits(work Work, first bool) bool {
	return v <= ReadOnly || v == FreeOnly && (work == Frees || work == Controls || work == Reads && first)
}

// Work is what SQL does to the size of a database, judged by the first word of each statement.
type Work uint8

// The kinds of work. The zero Work is for SQL that could not be read, too.
const (
	MayGrow  Work = iota
	Reads         // one query, which still writes if its transaction lets it
	Controls      // only transactions and settings
	Frees         // at least one statement that frees space, and otherwise Controls
)

// WorkOf judges a text whose statements begin with these words.
func WorkOf(verbs []string) Work {
	work := Controls
	for _, verb := range verbs {
		switch strings.ToLower(verb) {
		case "drop", "truncate", "delete", "vacuum":
			work = Frees
		case "begin", "start", "commit", "end", "rollback", "abort", "savepoint", "release", "set", "reset", "show", "deallocate", "discard":
		case "select", "table", "values":
			if len(verbs) == 1 {
				return Reads
			}
			return MayGrow
		default:
			return MayGrow
		}
	}
	return work
}
