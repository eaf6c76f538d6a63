package history

import (
	"errors"
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"axiomdb/e2e/harness"
	"axiomdb/internal/diskspace"
	"axiomdb/internal/xfstest"
)

func TestNearAFullDiskClonesGoFirstAndThenTheOldestHistory(t *testing.T) {
	t.Parallel()
	disk := xfstest.New(t, 1<<30)
	server := harness.New(t, "--host-dir", filepath.Join(disk, "host"))
	server.Env["AXIOMDB_BACKUP_DIR"] = filepath.Join(disk, "backups")
	server.Start(t)
	s := newMain(t, server, nil)
	s.awaitBases(t, 1)
	backup := server.CreateBackup(t, s.Branch)
	oldest := s.write(t, "oldest")
	server.AwaitJob(t, server.StartRestore(t, backup.ID, s.Branch), "succeeded") // It gets a base of its own.
	bases := s.awaitBases(t, 2)
	server.AwaitArchived(t, s.Branch)
	newest := s.write(t, "newest")
	clones := filepath.Join(s.onHost(), "*", "clone-*")
	if len(glob(clones)) != 2 {
		t.Fatalf("the clones are %v", glob(clones))
	}

	// Another program takes whatever is freed, until the disk has only so many steps of its reserve.
	other, err := os.Create(filepath.Join(disk, "other"))
	must(t, err)
	defer other.Close()
	taken := int64(0)
	fillUntilGone := func(steps float64, pattern string) {
		t.Helper()
		eventually(t, func() error {
			space, err := diskspace.Of(disk)
			if more := space.Free - int64(steps*float64(space.Reserve(1))); err == nil && more > 0 {
				err = unix.Fallocate(int(other.Fd()), 0, taken, more)
				taken += more
			}
			if len(glob(pattern)) > 0 {
				return errors.Join(err, errors.New(pattern+" is still there"))
			}
			return err
		})
	}
	fillUntilGone(float64(diskspace.Copies)+0.5, bases[0])
	if left := glob(clones); len(left) > 0 {
		t.Errorf("history has gone before the clones %v", left)
	}
	awaitAlert(t, server, "disk.low", "clones")
	awaitAlert(t, server, "disk.low", "oldest moments of history")
	server.AwaitHistory(t, s.Branch, func(h harness.History) bool { return h.EarliestAt != nil && h.EarliestAt.After(oldest) })
	s.write(t, "still writing")
	must(t, other.Truncate(0))
	taken = 0
	s.expectRefused(t, oldest)
	s.expectAt(t, newest, "newest")

	fillUntilGone(float64(diskspace.MainGrowth)+0.4, bases[1])
	s.write(t, "without history")
	must(t, other.Truncate(0))
	s.awaitBases(t, 1)
	server.AwaitHistory(t, s.Branch, func(h harness.History) bool { return h.EarliestAt != nil && h.EarliestAt.After(newest) })
	s.expectAt(t, time.Now(), "without history")
	server.Call(t, http.MethodGet, "/v1/backups/"+backup.ID+"/download", nil).Expect(t, http.StatusOK)
}
