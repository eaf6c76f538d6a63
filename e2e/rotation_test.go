package e2e

import (
	"net/http"
	"sync"
	"testing"
	"time"

	"axiomdb/e2e/harness"
)

type rotated struct {
	harness.Branch
	PreviousExpiresAt time.Time `json:"previous_expires_at"`
}

func rotate(t *testing.T, server *harness.Server, branch harness.Branch, body harness.JSON) (answer rotated) {
	t.Helper()
	server.Call(t, http.MethodPost, "/v1/branches/"+branch.ID+"/credentials/rotate", body).Expect(t, http.StatusOK).Decode(t, &answer)
	return answer
}

type loginAttempt struct {
	began, ended time.Time
	err          error
}

// keepLoggingIn returns a function that stops it and gives all its attempts.
func keepLoggingIn(t *testing.T, url string) (stop func() []loginAttempt) {
	var attempts []loginAttempt
	var running sync.WaitGroup
	stopped := make(chan struct{})
	running.Go(func() {
		for last := false; !last; {
			select {
			case <-stopped:
				last = true
			default:
			}
			began := time.Now()
			conn, err := harness.TryConnect(t, url)
			if attempts = append(attempts, loginAttempt{began, time.Now(), err}); err != nil {
				return // More failures would only slow other tests' refusals.
			}
			_ = conn.Close(t.Context())
		}
	})
	return func() []loginAttempt {
		close(stopped)
		running.Wait()
		return attempts
	}
}

func TestRotationUnderLoadFailsNoLoginDuringTheOverlapAndAdmitsNoneAfterIt(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	old := server.CreateProject(t, nil).Main
	openBefore := harness.Connect(t, old.DatabaseURL)
	oldLogins := []func() []loginAttempt{keepLoggingIn(t, old.DatabaseURL), keepLoggingIn(t, old.DirectURL)}

	renewed := rotate(t, server, old, harness.JSON{"overlap": "3s"})
	newLogins := keepLoggingIn(t, renewed.DatabaseURL)
	openAfter := harness.Connect(t, renewed.DatabaseURL)
	_, err := openBefore.WaitForNotification(t.Context())
	if harness.SQLState(err) != "28P01" || time.Now().Before(renewed.PreviousExpiresAt) {
		t.Errorf("a connection with the old password ended with %v, %s before its time", err, time.Until(renewed.PreviousExpiresAt))
	}

	for _, stop := range oldLogins {
		attempts := stop()
		for _, a := range attempts {
			if a.err != nil && a.ended.Before(renewed.PreviousExpiresAt) || a.err == nil && a.began.After(renewed.PreviousExpiresAt) {
				t.Errorf("a login with the old password, %s after the overlap's end, gave %v", a.began.Sub(renewed.PreviousExpiresAt), a.err)
			}
		}
		if err := attempts[len(attempts)-1].err; harness.SQLState(err) != "28P01" {
			t.Errorf("the last login with the old password gave %v", err)
		}
	}
	for _, a := range newLogins() {
		if a.err != nil {
			t.Errorf("a login with the new password gave %v", a.err)
		}
	}
	harness.Exec(t, openAfter, "SELECT 1")
}

func TestLeakedPasswordAndTokenStopWithTheAnswer(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	old := server.CreateProject(t, nil).Main
	owner := harness.Connect(t, old.DirectURL)
	for range 3 {
		thief := harness.Connect(t, old.DatabaseURL)
		renewed := rotate(t, server, old, harness.JSON{"role": "rw", "overlap": "0s"})
		expectLogin(t, "a leaked password", old.DatabaseURL, "28P01")
		expectLogin(t, "its replacement", renewed.DatabaseURL, "")
		if _, err := thief.WaitForNotification(t.Context()); harness.SQLState(err) != "28P01" {
			t.Errorf("a connection with the leaked password ended with %v", err)
		}
		response, err := server.Do(harness.Request{Method: http.MethodGet, Path: "/v1/branches/" + old.ID + "/credentials", Token: old.Tokens["rw"]})
		if err != nil {
			t.Fatal(err)
		}
		response.Expect(t, http.StatusUnauthorized)
		old = renewed.Branch
	}
	harness.Exec(t, owner, "SELECT 1")
}
