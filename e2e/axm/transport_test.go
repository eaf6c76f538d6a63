package axm

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"axiomdb/e2e/harness"
)

func forwardTo(t *testing.T, server *harness.Server) http.Handler {
	return httputil.NewSingleHostReverseProxy(harness.ParseURL(t, server.APIURL))
}

// through returns an admin's axm whose requests go to meddle, which can pass them on to the shared server.
func through(t *testing.T, meddle func(w http.ResponseWriter, r *http.Request, server http.Handler)) *harness.Axm {
	server := harness.Shared(t)
	forward := forwardTo(t, server)
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { meddle(w, r, forward) }))
	t.Cleanup(front.Close)
	return server.AxmWithToken(t, server.Token(t)).With("AXIOMDB_URL", front.URL)
}

func TestChangeWhoseAnswerIsLostIsMadeOnce(t *testing.T) {
	t.Parallel()
	direct, project := newProject(t)
	var posts atomic.Int32
	axm := through(t, func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		if r.Method == http.MethodPost && posts.Add(1) <= 2 {
			server.ServeHTTP(httptest.NewRecorder(), r)
			panic(http.ErrAbortHandler)
		}
		server.ServeHTTP(w, r)
	})
	prints(t, axm.In(project), "tokens create once --role viewer", "^paseto_v4_")
	lists(t, direct, "tokens list -p "+project.Name(), "once")
}

func TestWaitForAJobOutlastsAnOutage(t *testing.T) {
	t.Parallel()
	_, project := newProject(t)
	var polls atomic.Int32
	axm := through(t, func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		if !strings.HasPrefix(r.URL.Path, "/v1/jobs/") {
			server.ServeHTTP(w, r)
			return
		}
		// The outage is longer than the tries of one request.
		switch poll := polls.Add(1); {
		case poll == 1:
			fmt.Fprint(w, `{"status": "running"}`)
		case poll <= 5:
			http.Error(w, "the server is restarting", http.StatusBadGateway)
		default:
			server.ServeHTTP(w, r)
		}
	})
	says(t, axm.In(project), "branches create patient", "Created")
}

func TestRateLimitIsWaitedOutWithinReason(t *testing.T) {
	t.Parallel()
	for wait, status := range map[string]int{"0": 0, "3600": 7} {
		var calls atomic.Int32
		through(t, func(w http.ResponseWriter, r *http.Request, server http.Handler) {
			if calls.Add(1) > 1 {
				server.ServeHTTP(w, r)
				return
			}
			w.Header().Set("Retry-After", wait)
			http.Error(w, `{"error": "RATE_LIMITED", "message": "slow down"}`, http.StatusTooManyRequests)
		}).Fails(t, status, "", "whoami", "--json")
	}
}

func TestOtherWebServerIsRecognised(t *testing.T) {
	t.Parallel()
	var calls atomic.Int32
	through(t, func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
		calls.Add(1)
		http.Redirect(w, r, "/elsewhere", http.StatusTemporaryRedirect)
	}).Fails(t, 8, "do not follow redirects", "whoami")
	if calls.Load() != 1 {
		t.Errorf("axm made %d calls", calls.Load())
	}
	for _, status := range []int{http.StatusOK, http.StatusNotFound} {
		through(t, func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
			http.Error(w, "<html>", status)
		}).Fails(t, 8, "not AxiomDB's API", "projects", "list")
	}
}

func TestListsFollowTheirPages(t *testing.T) {
	t.Parallel()
	_, project := newProject(t)
	axm := through(t, func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		if strings.HasSuffix(r.URL.Path, "/rules") {
			r.URL.RawQuery = strings.Replace(r.URL.RawQuery, "limit=200", "limit=1", 1)
		}
		server.ServeHTTP(w, r)
	})
	lists(t, axm.In(project), "network list", "127.0.0.1/32", "::1/128")
}

func TestBadDownloadLeavesTheOldFile(t *testing.T) {
	t.Parallel()
	_, project := newProject(t)
	backup := harness.Shared(t).CreateBackup(t, project.Main)
	for message, spoil := range map[string]func([]byte) []byte{
		"checksum":  func(archive []byte) []byte { return append([]byte("X"), archive[1:]...) },
		"broke off": func(archive []byte) []byte { return archive[:len(archive)/2] },
	} {
		axm := through(t, func(w http.ResponseWriter, r *http.Request, server http.Handler) {
			if !strings.HasSuffix(r.URL.Path, "/download") {
				server.ServeHTTP(w, r)
				return
			}
			whole := httptest.NewRecorder()
			server.ServeHTTP(whole, r)
			w.Header().Set("Content-Length", fmt.Sprint(whole.Body.Len()))
			_, _ = w.Write(spoil(whole.Body.Bytes()))
		})
		path := filepath.Join(axm.Dir, "old.dump")
		harness.WriteFile(t, path, []byte("old"))
		axm.Fails(t, 1, message, "backups", "download", backup.ID, "-o", path, "--yes")
		if files, _ := os.ReadDir(axm.Dir); len(files) != 1 || string(harness.ReadFile(t, path)) != "old" {
			t.Errorf("after %q the folder has %v", message, files)
		}
	}
}
