package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"axiomdb/internal/extents"
	"axiomdb/internal/pg/postmaster"
	"axiomdb/internal/pulse"
	"axiomdb/internal/secrets"
	"axiomdb/internal/xfstest"
)

// fileSystem is where a host keeps its servers.
type fileSystem string

const (
	xfs   fileSystem = "xfs"
	plain fileSystem = "plain" // that of the temporary folder, which should have no reflinks
)

// host is an axiomd on its embedded cluster.
type host struct {
	axiomd
	*stage
	disk string // holds its folder, and the baselines' copies
}

func (s *suite) startHost(ctx context.Context, st *stage, on fileSystem) (h host, err error) {
	parent := st.dir
	if on == xfs {
		if parent = s.xfsDir; parent == "" {
			var unmount func() error
			if parent, unmount, err = xfstest.Mount(st.dir, 40<<30); err != nil {
				return h, fmt.Errorf("%w: or name a folder with -xfs", err)
			}
			st.cleanUps = append(st.cleanUps, func() { _ = unmount() })
		}
	}
	h.stage = st
	if h.disk, err = os.MkdirTemp(parent, "disk-"); err != nil {
		return h, err
	}
	st.cleanUps = append(st.cleanUps, func() { _ = os.RemoveAll(h.disk) })
	// The bare servers run as the owner of the data.
	if err := errors.Join(os.Chmod(st.dir, 0o755), os.Chmod(h.disk, 0o755)); err != nil {
		return h, err
	}
	if h.axiomd, err = st.startAxiomd(ctx, []string{"AXIOMDB_HOST_DIR=" + filepath.Join(h.disk, "host")}); err != nil {
		return h, err
	}
	var hosts struct {
		Data []struct {
			CopyOnWrite bool `json:"copy_on_write"`
		}
	}
	if err := h.call(ctx, http.MethodGet, "/v1/hosts", "", &hosts); err != nil {
		return h, err
	}
	if len(hosts.Data) != 1 || hosts.Data[0].CopyOnWrite != (on == xfs) {
		return h, fmt.Errorf("%s is meant to be %s, and the hosts are %+v", h.disk, on, hosts.Data)
	}
	return h, h.raiseLimits(ctx)
}

// folderOf returns the folder of a dedicated branch's server.
func (h host) folderOf(branchID string) (string, error) {
	records, err := filepath.Glob(filepath.Join(h.disk, "host", "servers", "*", "server.json"))
	for _, path := range records {
		var record struct {
			BranchID string `json:"branch_id"`
			Current  struct{ Folder string }
		}
		if text, err := os.ReadFile(path); err == nil && json.Unmarshal(text, &record) == nil && record.BranchID == branchID {
			return filepath.Join(filepath.Dir(path), record.Current.Folder), nil
		}
	}
	return "", errors.Join(err, fmt.Errorf("the host has no server of %s", branchID))
}

// bytesApart is how much of a server's data directory, WAL included, lies in blocks that its source's does not have.
func (h host) bytesApart(branchID, sourceID string) (bytes int64, err error) {
	dir, err := h.folderOf(branchID)
	sourceDir, sourceErr := h.folderOf(sourceID)
	if err := errors.Join(err, sourceErr); err != nil {
		return 0, err
	}
	syscall.Sync()
	err = fs.WalkDir(os.DirFS(dir), "data", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.IsDir() {
			return err
		}
		own, err := extents.Read(filepath.Join(dir, path))
		source, sourceErr := extents.Read(filepath.Join(sourceDir, path))
		bytes += own.Bytes - extents.Shares([]extents.Folder{own, source})[0].WithAny
		return errors.Join(err, sourceErr)
	})
	return bytes, err
}

// superuserURL bypasses the gateway, which would slow a baseline down. The server must be running.
func (h host) superuserURL(of credentials) (string, error) {
	key, err := secrets.ReadMasterKey(h.file("master.key"))
	if err != nil {
		return "", err
	}
	dir, err := h.folderOf(of.BranchID)
	if err != nil {
		return "", err
	}
	login, err := parseLogin(of.DirectURL)
	if err != nil {
		return "", err
	}
	return postmaster.RunningURL(dir, key.SuperuserPassword(), login.database)
}

func (h host) setSleep(ctx context.Context, of project, after string) error {
	return h.call(ctx, http.MethodPatch, "/v1/projects/"+of.ID, fmt.Sprintf(`{"sleep_after": %q}`, after), nil)
}

func (h host) awaitSleep(ctx context.Context, branchID string) error {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	for {
		var branch struct {
			State string `json:"server_state"`
		}
		if err := h.call(ctx, http.MethodGet, "/v1/branches/"+branchID, "", &branch); err != nil || branch.State == "sleeping" {
			return err
		}
		if err := pulse.Sleep(ctx, 5*pollInterval); err != nil {
			return fmt.Errorf("wait for %s to sleep: %w", branchID, err)
		}
	}
}

// copyByHand clones a stopped server's data with cp.
func (h host) copyByHand(ctx context.Context, serverDir string) (dataDir string, err error) {
	dataDir = filepath.Join(h.disk, uniqueName())
	if output, err := exec.CommandContext(ctx, "cp", "-a", "--reflink=auto", postmaster.DataDirIn(serverDir), dataDir).CombinedOutput(); err != nil {
		return "", fmt.Errorf("cp: %w: %s", err, output)
	}
	return dataDir, nil
}

// startBare starts PostgreSQL with its defaults and without passwords, and returns once the query has run. stop ends it.
func (h host) startBare(ctx context.Context, dataDir, database, query string) (stop func(), err error) {
	info, err := os.Stat(dataDir)
	if err != nil {
		return nil, err
	}
	var account *syscall.Credential
	if owner := info.Sys().(*syscall.Stat_t); os.Geteuid() == 0 {
		account = &syscall.Credential{Uid: owner.Uid, Gid: owner.Gid}
	}
	cmd := h.command(account, h.tools.Path("postgres"), "-D", dataDir, "-h", "", "-k", dataDir)
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	stop = func() {
		_ = cmd.Process.Signal(os.Interrupt)
		_ = cmd.Wait()
	}
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	for {
		if err = execute(ctx, "postgresql://postgres@/"+database+"?host="+dataDir, query); err == nil {
			return stop, nil
		}
		if _, isStarting := errors.AsType[*pgconn.ConnectError](err); !isStarting || pulse.Sleep(ctx, 2*time.Millisecond) != nil {
			stop()
			return nil, err
		}
	}
}
