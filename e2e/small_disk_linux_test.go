package e2e

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"axiomdb/e2e/harness"
	"axiomdb/internal/diskspace"
	"axiomdb/internal/xfstest"
)

const (
	createBig = "CREATE TABLE big (v text, n int); ALTER TABLE big ALTER v SET STORAGE plain"
	runaway   = "INSERT INTO big SELECT repeat('x', 1900), generate_series(1, 1000000)"
)

// smallDisk is a server whose data folder is on a file system of its own.
type smallDisk struct {
	*harness.Server
	mount string
}

func startOnSmallDisk(t *testing.T, mebibytes int, args ...string) smallDisk {
	mount := t.TempDir()
	err := unix.Mount("tmpfs", mount, "tmpfs", 0, fmt.Sprintf("size=%dm", mebibytes))
	if (errors.Is(err, unix.EPERM) || errors.Is(err, unix.EACCES)) && os.Getenv("CI") != "true" {
		t.Skip("mounting a file system needs root")
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = unix.Unmount(mount, unix.MNT_DETACH) })
	return startOn(t, mount, args...)
}

func startOn(t *testing.T, mount string, args ...string) smallDisk {
	d := smallDisk{mount: mount}
	d.Server = harness.New(t, args...)
	d.DataDir = filepath.Join(d.mount, "data")
	d.Start(t)
	return d
}

func (d smallDisk) space(t *testing.T) diskspace.Space {
	space, err := diskspace.Of(d.mount)
	if err != nil {
		t.Fatal(err)
	}
	return space
}

// fillTo plays another program, which takes all but free bytes.
func (d smallDisk) fillTo(t *testing.T, free int64) (remove func()) {
	file, err := os.CreateTemp(d.mount, "other")
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	for chunk := make([]byte, 1<<20); err == nil && d.space(t).Free > free; {
		_, err = file.Write(chunk)
	}
	if err != nil && !errors.Is(err, unix.ENOSPC) {
		t.Fatal(err)
	}
	return func() { _ = os.Remove(file.Name()) }
}

func (d smallDisk) awaitRoom(t *testing.T, level diskspace.Level) {
	t.Helper()
	harness.Eventually(t, func() error {
		if space := d.space(t); space.Room(level) < 0 {
			return fmt.Errorf("only %d MiB are free", space.Free>>20)
		}
		return nil
	})
}

func (d smallDisk) expectNoCrash(t *testing.T) {
	t.Helper()
	if strings.Contains(d.Logs(), "was terminated by signal") || strings.Contains(d.Logs(), "died; restarting it") {
		t.Error("PostgreSQL crashed")
	}
}

// keepWriting has another project insert on one connection until the test ends. None of that may fail.
// The function that it returns waits for more rows.
func (d smallDisk) keepWriting(t *testing.T) (awaitWrites func()) {
	conn := harness.Connect(t, d.CreateProject(t, nil).Main.DirectURL)
	harness.Exec(t, conn, "CREATE TABLE orders (id serial PRIMARY KEY, note text)")
	var written atomic.Int64
	var writer sync.WaitGroup
	t.Cleanup(writer.Wait)
	writer.Go(func() {
		for ; t.Context().Err() == nil; time.Sleep(10 * time.Millisecond) {
			if _, err := conn.Exec(context.Background(), "INSERT INTO orders (note) VALUES (repeat('y', 100))"); err != nil {
				t.Errorf("the other project's write failed: %v", err)
				written.Store(1 << 62)
				return
			}
			written.Add(1)
		}
	})
	return func() {
		wanted := min(written.Load()+20, 1<<62)
		harness.Eventually(t, func() error {
			if written.Load() < wanted {
				return errors.New("the other project does not write")
			}
			return nil
		})
	}
}

// tryOnce runs SQL on a new connection.
func tryOnce(t *testing.T, url, sql string) error {
	conn, err := harness.TryConnect(t, url)
	if err != nil {
		return err
	}
	defer conn.Close(t.Context())
	ctx, cancel := context.WithTimeout(t.Context(), harness.Timeout)
	defer cancel()
	_, err = conn.Exec(ctx, sql)
	return err
}

func expectStopped(t *testing.T, err error) {
	t.Helper()
	if harness.SQLState(err) != "53100" || !strings.Contains(err.Error(), "disk is nearly full") {
		t.Fatalf("got %v, want the session to be ended for the disk", err)
	}
}

func TestRunawayInsertFailsAndOtherProjectsGoOn(t *testing.T) {
	t.Parallel()
	d := startOnSmallDisk(t, 600)
	awaitWrites := d.keepWriting(t)
	project := d.CreateProject(t, harness.AllShared.With(nil))
	owner := harness.Connect(t, project.Main.DirectURL)
	harness.Exec(t, owner, createBig)

	// The WAL of this is larger than the disk.
	for range 40 {
		harness.Exec(t, owner, "INSERT INTO big SELECT repeat('x', 1900), generate_series(1, 11000)")
		harness.Exec(t, owner, "TRUNCATE big")
	}

	expectStopped(t, tryOnce(t, project.Main.DatabaseURL, runaway))
	awaitWrites()
	harness.Eventually(t, func() error {
		for _, alert := range d.Records("alert") {
			if alert.Text("kind") == "disk.low" && strings.Contains(alert.Text("message"), project.Main.Database) {
				return nil
			}
		}
		return errors.New("no alert names the database")
	})

	// The dead rows go without anyone's help.
	d.awaitRoom(t, diskspace.OptionalWork)
	harness.Exec(t, owner, "INSERT INTO big SELECT repeat('x', 1900), generate_series(1, 11000)")
	d.expectNoCrash(t)
}

func TestEveryKindOfWriterIsStoppedShortOfAFullDisk(t *testing.T) {
	t.Parallel()
	d := startOnSmallDisk(t, 600)
	awaitWrites := d.keepWriting(t)
	project := d.CreateProject(t, harness.AllDedicated.With(nil))
	harness.Psql(t, project.Main.DirectURL, createBig)
	child := d.CreateBranch(t, project, "child")
	space := d.space(t)
	d.fillTo(t, space.Reserve(diskspace.OptionalWork+1))

	for _, sql := range []string{
		"SELECT count(*) FROM generate_series(1, 100000000)", // Its rows go to a temporary file.
		"CREATE TEMPORARY TABLE big (v text, n int); ALTER TABLE big ALTER v SET STORAGE plain;" + runaway,
	} {
		t.Log(sql)
		expectStopped(t, tryOnce(t, project.Main.DirectURL, sql))
		d.awaitRoom(t, diskspace.Copies)
	}

	var err error
	for n := 0; err == nil; n++ {
		err = tryOnce(t, project.Main.DirectURL, fmt.Sprint("CREATE DATABASE scratch", n))
	}
	expectStopped(t, err)

	// insist writes until the branch is closed to it.
	insist := func(branch harness.Branch, sql string) {
		t.Helper()
		for harness.SQLState(tryOnce(t, branch.DatabaseURL, sql)) != "53300" {
			if d.space(t).Free < 1<<20 {
				t.Fatal("the disk is full")
			}
		}
		awaitWrites()
	}
	// A child stops while main can still grow.
	insist(child, "DO $$ BEGIN LOOP INSERT INTO big SELECT repeat('x', 1900), generate_series(1, 10); COMMIT; END LOOP; END $$")
	harness.Psql(t, project.Main.DirectURL, "INSERT INTO big SELECT repeat('x', 1900), generate_series(1, 2000)")
	insist(project.Main, runaway)

	// The API can delete, and main opens by itself.
	d.Call(t, http.MethodDelete, "/v1/branches/"+child.ID, nil).Expect(t, http.StatusOK)
	harness.Eventually(t, func() error { return tryOnce(t, project.Main.DirectURL, "TRUNCATE big") })
	awaitWrites()
	d.expectNoCrash(t)
}

// Under reflinks a change takes space although no file grows.
func TestChildThatOverwritesSharedBlocksIsStopped(t *testing.T) {
	t.Parallel()
	d := startOn(t, xfstest.New(t, 800<<20))
	project := d.CreateProject(t, nil)
	main := harness.Connect(t, project.Main.DirectURL)
	harness.Exec(t, main, createBig+"; INSERT INTO big SELECT repeat('x', 1900), generate_series(1, 100000)")
	child := d.CopyBranch(t, project, harness.JSON{"slug": "child", "copy": "data"})
	d.fillTo(t, d.space(t).Reserve(diskspace.Copies))

	// Too short to be taken for a writer of WAL, and with checkpoints that keep up.
	checkpoints := d.SuperuserOn(t, child)
	var err error
	for page := 0; err == nil && page < 25000; page += 500 {
		err = tryOnce(t, child.DirectURL, fmt.Sprintf("DELETE FROM big WHERE ctid >= '(%d,0)' AND ctid < '(%d,0)' AND n %% 4 = 0", page, page+500))
		harness.Exec(t, checkpoints, "CHECKPOINT")
	}
	if state := harness.SQLState(err); state != "53100" && state != "53300" && state != "57P01" || d.space(t).Room(diskspace.AnyWrite) < 0 {
		t.Fatalf("got %v with %d MiB free, want the child to be stopped in time", err, d.space(t).Free>>20)
	}
	harness.Exec(t, main, "INSERT INTO big VALUES ('x', 0)")
	d.Call(t, http.MethodDelete, "/v1/branches/"+child.ID, nil).Expect(t, http.StatusOK)
	d.awaitRoom(t, diskspace.ChildGrowth)
	d.expectNoCrash(t)
}

func TestWriterOfWALAloneIsStopped(t *testing.T) {
	t.Parallel()
	// It stands for a disk whose checkpoints cannot keep up.
	d := startOnSmallDisk(t, 600, "--pg-option", "max_wal_size=10GB")
	awaitWrites := d.keepWriting(t)
	project := d.CreateProject(t, nil)
	expectStopped(t, tryOnce(t, project.Main.ReadonlyURL, "DO $$ BEGIN LOOP PERFORM pg_logical_emit_message(true, '', repeat('x', 1000)); END LOOP; END $$"))
	awaitWrites()
	d.expectNoCrash(t)
}

func TestServerOutlivesADiskThatAnotherProgramFills(t *testing.T) {
	t.Parallel()
	d := startOnSmallDisk(t, 400)
	kept, spare := projectWithNote(t, d.Server, "kept"), d.CreateProject(t, nil)
	awaitReserve := func() {
		harness.Eventually(t, func() error {
			_, err := os.Stat(d.Path("postgres/reserve"))
			return err
		})
	}
	// As if the guard had closed it just before the crash.
	harness.Exec(t, d.SuperuserOn(t, kept.Main), "ALTER DATABASE "+kept.Main.Database+" CONNECTION LIMIT 0")
	awaitReserve()

	d.Signal(t, unix.SIGSTOP)
	d.KillPostgres(t)
	d.Kill(t)
	remove := d.fillTo(t, 0)
	d.Start(t)
	harness.Eventually(t, func() error { return tryOnce(t, kept.Main.DirectURL, "UPDATE notes SET note = 'restarted'") })
	d.Call(t, http.MethodDelete, "/v1/projects/"+spare.ID, harness.JSON{}).Expect(t, http.StatusOK)

	remove()
	awaitReserve()
	d.fillTo(t, 0)
	harness.Eventually(t, func() error { return tryOnce(t, kept.Main.DirectURL, "CREATE TABLE copied AS TABLE notes") })
	expectAnswer(t, kept.Main.DatabaseURL, "SELECT note FROM copied", "restarted")
	awaitReadiness(t, d.Server, http.StatusOK)
}
