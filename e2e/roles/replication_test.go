package roles

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"axiomdb/e2e/harness"
	"axiomdb/internal/embedded"
	"axiomdb/internal/pg/pgtest"
	"axiomdb/internal/pg/pgtools"
	"axiomdb/internal/pg/postmaster"
	"axiomdb/internal/pg/wal"
)

func setReplication(t *testing.T, server *harness.Server, branch harness.Branch, enabled bool) {
	t.Helper()
	server.Call(t, http.MethodPatch, path(branch, ""), harness.JSON{"logical_replication": enabled}).Expect(t, http.StatusOK)
}

type slot struct {
	Name, Status string
	LagBytes     *int64 `json:"lag_bytes"`
	LimitBytes   *int64 `json:"limit_bytes"`
}

// replicating turns replication on, and returns a role that may use it.
func replicating(t *testing.T, server *harness.Server, branch harness.Branch) role {
	t.Helper()
	harness.Psql(t, branch.DirectURL, "CREATE TABLE orders (id int PRIMARY KEY, note text)")
	setReplication(t, server, branch, true)
	return addRole(t, server, branch, harness.JSON{"name": "debezium", "replication": true, "read_schemas": []string{"public"}})
}

func createSlot(t *testing.T, consumer role, name string) {
	t.Helper()
	if output, err := harness.Run(pgtest.Tools18(t).Path("pg_recvlogical"), "--dbname", consumer.DirectURL, "--slot", name, "--create-slot"); err != nil {
		t.Fatalf("pg_recvlogical: %v\n%s", err, output)
	}
}

// follow runs pg_recvlogical, which reconnects by itself, until the test ends.
func follow(t *testing.T, consumer role, slot string) (file string, process *os.Process) {
	t.Helper()
	file = filepath.Join(t.TempDir(), "changes")
	cmd := harness.Command(t.Context(), "", nil, pgtest.Tools18(t).Path("pg_recvlogical"), "--dbname", consumer.DirectURL, "--slot", slot, "--start", "--file", file)
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cmd.Wait() })
	return file, cmd.Process
}

func awaitSlots(t *testing.T, server *harness.Server, branch harness.Branch, want string) {
	t.Helper()
	harness.Eventually(t, func() error {
		var got []string
		for _, s := range list[slot](t, server, branch, "/replication-slots") {
			got = append(got, s.Name+" "+s.Status)
		}
		if strings.Join(got, ", ") != want {
			return fmt.Errorf("the slots are %q, want %q", got, want)
		}
		return nil
	})
}

func TestConsumersLoseNoChangeAcrossARestart(t *testing.T) {
	t.Parallel()
	server := withVersion18(t)
	stock, err := embedded.Start(t.Context(), embedded.Config{
		Dir: t.TempDir(), ToolsDir: os.Getenv("AXIOMDB_PG_BIN"), Password: "of the subscriber", Disposable: true, Logger: slog.New(slog.DiscardHandler),
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = stock.Stop(context.Background()) })
	harness.Psql(t, stock.URL("postgres"), "ALTER SYSTEM SET wal_retrieve_retry_interval = '200ms'")
	harness.Psql(t, stock.URL("postgres"), "SELECT pg_reload_conf()")

	type followed struct {
		main             harness.Branch
		file, subscriber string
		process          *os.Process
		tools            pgtools.Tools
	}
	var all []followed
	for i, tools := range []pgtools.Tools{harness.Tools(t), pgtest.Tools18(t)} {
		f := followed{tools: tools, main: server.CreateProject(t, harness.JSON{"postgres_version": tools.Major}).Main, subscriber: stock.URL(fmt.Sprint("copy", i))}
		consumer := replicating(t, server, f.main)
		harness.Psql(t, f.main.DatabaseURL, "INSERT INTO orders VALUES (0)")
		server.Call(t, http.MethodPost, path(f.main, "/publications"), harness.JSON{"name": "everything"}).Expect(t, http.StatusCreated)
		createSlot(t, consumer, "file")
		f.file, f.process = follow(t, consumer, "file")
		harness.Psql(t, stock.URL("postgres"), fmt.Sprint("CREATE DATABASE copy", i))
		harness.Psql(t, f.subscriber, "CREATE TABLE orders (id int PRIMARY KEY, note text)")
		harness.Psql(t, f.subscriber, "CREATE SUBSCRIPTION mirror CONNECTION '"+consumer.DirectURL+"' PUBLICATION everything")
		awaitSlots(t, server, f.main, "file active, mirror active")
		all = append(all, f)
	}
	written := 0
	write := func() {
		for _, f := range all {
			harness.Psql(t, f.main.DatabaseURL, fmt.Sprintf("INSERT INTO orders SELECT generate_series(%d, %d)", written+1, written+100))
		}
		written += 100
	}
	write()
	for _, f := range all { // A consumer that confirms nothing must not cost the server its checkpoint.
		_ = f.process.Signal(syscall.SIGSTOP)
	}
	write()
	server.Stop(t)
	for _, f := range all {
		if state, err := harness.Run(f.tools.Path("pg_controldata"), postmaster.DataDirIn(server.ServerDir(t, f.main))); err != nil || !strings.Contains(state, "  shut down\n") {
			t.Errorf("the server was not stopped in order: %v\n%s", err, state)
		}
		_ = f.process.Signal(syscall.SIGCONT)
	}
	server.Start(t)
	write()
	for _, f := range all {
		awaitAnswer(t, f.subscriber, "SELECT count(*), min(id), max(id) FROM orders", "301|0|300")
		harness.Eventually(t, func() error {
			changes, _ := os.ReadFile(f.file) // It appears with the first change.
			for id := 1; id <= written; id++ {
				if !strings.Contains(string(changes), fmt.Sprintf("INSERT: id[integer]:%d ", id)) {
					return fmt.Errorf("pg_recvlogical lacks row %d", id)
				}
			}
			return nil
		})
	}
}

func TestMainWithAConsumerStaysAwake(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	sleepy := harness.JSON{"sleep_after": "1s", "main_sleeps": true}
	main := server.CreateProject(t, sleepy).Main
	consumer := replicating(t, server, main)
	createSlot(t, consumer, "file")
	_, process := follow(t, consumer, "file")
	awaitSlots(t, server, main, "file active")
	pid := harness.PostmasterIn(t, server.ServerDir(t, main))

	// A main that was used later falls asleep, and a backup does not wait for the consumer.
	server.CreateBackup(t, main)
	server.AwaitServerState(t, server.CreateProject(t, sleepy).Main, "sleeping")
	if now := harness.PostmasterIn(t, server.ServerDir(t, main)); now != pid {
		t.Errorf("the server was process %d, and is now %d", pid, now)
	}
	_ = process.Kill()
	server.AwaitServerState(t, main, "sleeping")
}

func TestSlotsAndPublicationsAreKeptInBounds(t *testing.T) {
	t.Parallel()
	onVersions(t, func(t *testing.T, server *harness.Server, project harness.Project, _ int) {
		main, publications := project.Main, path(project.Main, "/publications")
		const name = `all "of'; it`
		expectRefusal(t, server.Call(t, http.MethodPost, publications, harness.JSON{"name": name}), http.StatusConflict, "logical_replication")
		consumer := replicating(t, server, main)
		expectDenied(t, main.DirectURL, "SET ROLE debezium", "GRANT debezium TO CURRENT_USER")
		expectDenied(t, consumer.DirectURL, "SELECT pg_drop_replication_slot('axiomdb_history')", "SELECT pg_replication_slot_advance('axiomdb_history', pg_current_wal_lsn())",
			"SELECT pg_create_physical_replication_slot('p')", "SELECT pg_copy_physical_replication_slot('axiomdb_history', 'p')",
			"SELECT pg_create_logical_replication_slot('l', '$libdir/plpgsql')", "SELECT pg_backup_start('b')")
		expectRefusal(t, server.Call(t, http.MethodDelete, path(main, "/replication-slots/axiomdb_history"), nil), http.StatusNotFound, "no replication slot")

		harness.Psql(t, main.DirectURL, "CREATE TABLE keyless (n int)")
		expectRefusal(t, server.Call(t, http.MethodPost, publications, harness.JSON{"name": name}), http.StatusBadRequest, "public.keyless")
		harness.Psql(t, main.DirectURL, "ALTER TABLE keyless REPLICA IDENTITY FULL")
		server.Call(t, http.MethodPost, publications, harness.JSON{"name": name}).Expect(t, http.StatusCreated)
		server.AwaitJob(t, server.StartRestore(t, server.CreateBackup(t, main).ID, main), "succeeded")
		if found := list[map[string]any](t, server, main, "/publications"); len(found) != 1 || found[0]["name"] != name || found[0]["all_tables"] != true {
			t.Errorf("after a restore the publications are %v", found)
		}
		harness.Psql(t, main.DirectURL, "CREATE TABLE later (n int)")
		awaitAlert(t, server, main, "replication.identity_missing", "public.later")

		createSlot(t, consumer, "abandoned")
		if s := list[slot](t, server, main, "/replication-slots"); len(s) != 1 || s[0].LagBytes == nil || *s[0].LimitBytes != 32<<20 {
			t.Errorf("the slots are %+v", s)
		}
		turnOff := func() harness.Response {
			return server.Call(t, http.MethodPatch, path(main, ""), harness.JSON{"logical_replication": false})
		}
		expectRefusal(t, turnOff(), http.StatusBadRequest, "abandoned")
		clone := server.CopyBranch(t, project, harness.JSON{"slug": "clone", "copy": "data"})
		expectAnswer(t, clone.DirectURL, "SELECT current_setting('wal_level'), count(*) FROM pg_replication_slots WHERE slot_type = 'logical'", "replica|0")

		superuser := server.SuperuserOn(t, main)
		for range 32<<20/wal.SegmentBytes + 2 {
			harness.Exec(t, superuser, "INSERT INTO public.keyless VALUES (1); SELECT pg_switch_wal()")
		}
		harness.Exec(t, superuser, "CHECKPOINT")
		awaitAlert(t, server, main, "replication.slot_lost", `"abandoned" was given up`)
		awaitSlots(t, server, main, "abandoned lost")

		// These changes take little WAL, and far more room once they are decoded.
		createSlot(t, consumer, "spilling")
		follow(t, consumer, "spilling")
		writer := harness.Connect(t, main.DirectURL)
		harness.Exec(t, writer, "BEGIN")
		if _, err := writer.PgConn().CopyFrom(t.Context(), strings.NewReader(strings.Repeat("1\n", 400_000)), "COPY keyless FROM STDIN"); err != nil {
			t.Fatal(err)
		}
		awaitAlert(t, server, main, "replication.slot_lost", `"spilling" was dropped, because decoding`)
		harness.Exec(t, writer, "ROLLBACK")

		createSlot(t, consumer, "busy")
		follow(t, consumer, "busy")
		awaitSlots(t, server, main, "abandoned lost, busy active")
		for _, slot := range []string{"abandoned", "busy"} {
			server.Call(t, http.MethodDelete, path(main, "/replication-slots/"+slot), nil).Expect(t, http.StatusOK)
		}
		expectRefusal(t, turnOff(), http.StatusBadRequest, "publication")
		server.Call(t, http.MethodDelete, publications+"/"+url.PathEscape(name), nil).Expect(t, http.StatusOK)
		turnOff().Expect(t, http.StatusOK)
		expectAnswer(t, main.DirectURL, "SHOW wal_level", "replica")
	}, "--sample-interval", "1s", "--pg-option", "max_slot_wal_keep_size=32MB", "--pg-option", "logical_decoding_work_mem=64kB")
}
