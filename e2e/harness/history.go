package harness

import (
	"encoding/json"
	"fmt"
	"net/http"
	"testing"
	"time"
)

// History is a branch's history, as the API shows it.
type History struct {
	Days          int        `json:"days"`
	EarliestAt    *time.Time `json:"earliest_at"`
	LatestAt      *time.Time `json:"latest_at"`
	ArchivedUntil *time.Time `json:"archived_until"`
	VerifiedAt    *time.Time `json:"verified_at"`
	Bytes         int64      `json:"bytes"`
	Problem       *string    `json:"problem"`
	Gaps          []struct{ From, Until *time.Time }
	Replacements  []struct {
		Kind string
		At   time.Time
	}
}

// History reads a branch's history.
func (s *Server) History(t testing.TB, branch Branch) (history History) {
	t.Helper()
	s.Call(t, http.MethodGet, "/v1/branches/"+branch.ID+"/history", nil).Expect(t, http.StatusOK).Decode(t, &history)
	return history
}

// AwaitArchived waits until the store has all that a branch has committed so far.
func (s *Server) AwaitArchived(t testing.TB, branch Branch) {
	t.Helper()
	now := time.Now()
	s.AwaitHistory(t, branch, func(h History) bool { return h.ArchivedUntil != nil && !h.ArchivedUntil.Before(now) })
}

// BranchAt makes a branch that is its source as it was at a moment.
func (s *Server) BranchAt(t testing.TB, project Project, source Branch, slug string, at time.Time) Branch {
	t.Helper()
	return s.CopyBranch(t, project, JSON{"slug": slug, "copy": "data", "source_branch_id": source.ID, "at": at})
}

// Rewind takes a branch back to a moment, and returns the moment that undoes it.
func (s *Server) Rewind(t testing.TB, branch Branch, at time.Time) time.Time {
	t.Helper()
	s.Call(t, http.MethodPost, "/v1/branches/"+branch.ID+"/rewind", JSON{"at": at, "confirm": branch.Slug}).Expect(t, http.StatusOK)
	all := s.History(t, branch).Replacements
	return all[len(all)-1].At
}

// AwaitHistory waits until a branch's history is as wanted.
func (s *Server) AwaitHistory(t testing.TB, branch Branch, isWanted func(History) bool) (history History) {
	t.Helper()
	Eventually(t, func() error {
		if history = s.History(t, branch); !isWanted(history) {
			time.Sleep(200 * time.Millisecond) // It changes every 2 s at most.
			shown, _ := json.Marshal(history)  // It was JSON.
			return fmt.Errorf("the history of %s is %s", branch.Slug, shown)
		}
		return nil
	})
	return history
}
