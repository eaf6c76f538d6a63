package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/e2e/harness"
)

// content is a folder with a dedicated server's data, as it is at one instant.
type content struct {
	dir        string
	isDraft    bool
	hasSibling bool   // The server has another.
	pid        int    // of its postmaster, or 0
	phase      string // "starting", "ready" or "stopping"
	socketDir  string
}

// contentsOf reads while folders come and go, so it takes what is missing for empty.
func contentsOf(server *harness.Server) (all []content) {
	servers, _ := filepath.Glob(filepath.Join(server.HostDir(), "servers", "*"))
	for _, folder := range servers {
		data, _ := filepath.Glob(filepath.Join(folder, "*", "data"))
		for _, dataDir := range data {
			c := content{dir: filepath.Dir(dataDir), hasSibling: len(data) > 1}
			_, err := os.Stat(filepath.Join(c.dir, "disposable"))
			c.isDraft = err == nil
			c.socketDir, _ = os.Readlink(filepath.Join(c.dir, "socket"))
			text, _ := os.ReadFile(filepath.Join(dataDir, "postmaster.pid"))
			if lines := bytes.Split(text, []byte("\n")); len(lines) > 7 {
				c.pid, _ = strconv.Atoi(string(lines[0]))
				c.phase = string(bytes.TrimSpace(lines[7]))
			}
			all = append(all, c)
		}
	}
	return all
}

// moment is what some server is in the middle of when a crash strikes.
type moment struct {
	name string
	is   func(content) bool
}

func moments() []moment {
	return []moment{
		{"a copy of files", func(c content) bool { return c.isDraft && c.pid == 0 }},
		{"a new server's first run", func(c content) bool { return c.isDraft && c.pid != 0 }},
		{"a reset", func(c content) bool { return c.hasSibling }},
		{"falling asleep", func(c content) bool { return !c.isDraft && !c.hasSibling && c.phase == "stopping" }},
		{"waking", func(c content) bool { return !c.isDraft && c.phase == "starting" }},
	}
}

// await reports whether the moment has come in time.
func (m moment) await(server *harness.Server, patience time.Duration) (came bool) {
	for began := time.Now(); time.Since(began) < patience; time.Sleep(3 * time.Millisecond) {
		if slices.ContainsFunc(contentsOf(server), m.is) {
			return true
		}
	}
	return false
}

// postmastersOf leaves out the id in a stale lock file, which may be anyone's by now.
func postmastersOf(contents []content) (pids []int) {
	for _, c := range contents {
		if c.pid > 1 && strings.HasPrefix(workingFolder(strconv.Itoa(c.pid)), c.dir) {
			pids = append(pids, c.pid)
		}
	}
	return pids
}

// workingFolder is the data directory for each of PostgreSQL's processes. It is empty on a system without /proc.
func workingFolder(pid string) string {
	dir, _ := os.Readlink("/proc/" + pid + "/cwd")
	return dir
}

// unexplainedOnHost compares the host's folders and processes, and the socket folders of before a crash, with the catalog.
func (a *auditor) unexplainedOnHost(t *testing.T, before []content) (err error) {
	t.Helper()
	explained := map[string]bool{} // by path
	root := filepath.Join(a.server.HostDir(), "servers")
	for _, b := range queryCatalog(t, a.server, pgx.RowToStructByPos[struct{ ID, ServerID string }],
		"SELECT id, server_id FROM branches WHERE hosting = 'dedicated' AND status = 'active'") {
		dir := a.server.ServerDir(t, harness.Branch{ID: b.ID})
		if filepath.Dir(dir) != filepath.Join(root, b.ServerID) {
			err = errors.Join(err, fmt.Errorf("the host lacks %s of %s", b.ServerID, b.ID))
		}
		socketDir, _ := os.Readlink(filepath.Join(dir, "socket"))
		for _, path := range []string{filepath.Dir(dir), filepath.Join(root, b.ServerID, "server.json"), dir, dir + "/data", socketDir} {
			explained[path] = true
		}
	}
	servers, _ := filepath.Glob(root + "/*")
	entries, _ := filepath.Glob(root + "/*/*")
	paths := slices.Concat(servers, entries)
	for _, c := range before {
		if _, err := os.Stat(c.socketDir); err == nil {
			paths = append(paths, c.socketDir)
		}
	}
	for _, path := range paths {
		if !explained[path] {
			err = errors.Join(err, fmt.Errorf("the catalog does not explain %s", path))
		}
	}
	processes, _ := os.ReadDir("/proc")
	for _, process := range processes {
		if dir := workingFolder(process.Name()); strings.HasPrefix(dir, root) && !explained[dir] {
			err = errors.Join(err, fmt.Errorf("the catalog does not explain process %s in %s", process.Name(), dir))
		}
	}
	return err
}
