package proxy_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"axiomdb/internal/pg/pgtest"
	"axiomdb/internal/quota"
	"axiomdb/proxy"
)

const logical = "replication=database"

func TestLogicalReplication(t *testing.T) {
	t.Parallel()
	publisher := pgtest.StartAnother(t, "wal_level=logical", "max_wal_senders=10", "max_replication_slots=10")
	// Were a stream taken for an idle transaction, it would end at once. Were it awaited, the gateway would not stop.
	f := startOn(t, proxy.Config{IdleInTransactionTimeout: time.Nanosecond, DrainTimeout: time.Hour}, publisher.URL("postgres"))
	consumer := f.addRole("_cdc", proxy.Role{Replication: true})
	f.query(f.admin, "CREATE TABLE t (id int PRIMARY KEY); INSERT INTO t VALUES (1); GRANT SELECT ON t TO PUBLIC; CREATE PUBLICATION everything FOR ALL TABLES")
	f.query(f.admin, "GRANT CONNECT, TEMPORARY ON DATABASE postgres TO PUBLIC")
	f.query(f.admin, "SELECT pg_create_physical_replication_slot('axiomdb_history', true)")

	_, err := f.tryConnect(direct, consumer, logical)
	f.expectError(err, "0A000", "logical replication turned off")
	f.changeBranches(func(b *proxy.Branch) { b.LogicalReplication = true })

	for _, part := range []struct {
		name string
		test func(f *fixture, consumer string)
	}{
		{"other logins are refused", refusesOtherReplicationLogins},
		{"other commands are refused", refusesOtherCommands},
		{"a command is judged however it arrives", judgesCommandsHoweverTheyArrive},
		{"pg_recvlogical follows", carriesPgRecvlogical},
		{"a subscription follows", carriesASubscription},
		{"the quota applies", appliesTheQuotaToReplication},
		{"streams end with their right and with the gateway", endsStreams},
	} {
		t.Run(part.name, func(sub *testing.T) {
			f.T = sub
			defer func() { f.T = t }()
			part.test(f, consumer)
		})
	}
}

func refusesOtherReplicationLogins(f *fixture, consumer string) {
	for _, value := range []string{"true", "on", "1", "YES", "t", "Database", "nonsense"} {
		_, err := f.tryConnect(direct, consumer, "replication="+value)
		f.expectError(err, "0A000", "physical replication is not offered")
	}
	_, err := f.tryConnect(pooled, consumer, logical)
	f.expectError(err, "0A000", "direct port")
	_, err = f.tryConnect(direct, logical)
	f.expectError(err, "0A000", "may not open replication connections")
	_, err = f.tryConnect(direct, logical, "password=wrong")
	f.expectError(err, "28P01")
	_, err = f.try(f.connect(direct, consumer, "replication=off"), "IDENTIFY_SYSTEM")
	f.expectError(err, "42601")
}

func refusesOtherCommands(f *fixture, consumer string) {
	for command, text := range map[string]string{
		"BASE_BACKUP":                               "BASE_BACKUP is not offered",
		" \t\r\n\f\vBASE_BACKUP(WAIT false);":       "BASE_BACKUP is not offered",
		"TIMELINE_HISTORY 1":                        "TIMELINE_HISTORY is not offered",
		"UPLOAD_MANIFEST":                           "UPLOAD_MANIFEST is not offered",
		"START_REPLICATION 0/1000000":               "physical",
		"CREATE_REPLICATION_SLOT standby PHYSICAL":  "physical",
		`DROP_REPLICATION_SLOT Axiomdb_History`:     "belong to the platform",
		strings.Repeat(" ", 20_000) + "BASE_BACKUP": "first 16384 bytes",
	} {
		_, err := f.try(f.connect(direct, consumer, logical), command)
		f.expectError(err, "42501", text)
	}

	// The gateway takes these for SQL, so PostgreSQL must too.
	conn := f.connect(direct, consumer, logical)
	for _, sql := range []string{
		"base_backup", "Base_Backup", `"BASE_BACKUP"`, "/**/BASE_BACKUP", "--\nBASE_BACKUP", ";BASE_BACKUP", "\x01BASE_BACKUP", "1BASE_BACKUP",
		"SELECT 1; BASE_BACKUP", "IDENTIFY_SYSTEM; BASE_BACKUP", "SHOW wal_level; BASE_BACKUP", "drop_replication_slot axiomdb_history",
	} {
		_, err := f.try(conn, sql)
		f.expectError(err, "42601")
	}
	f.expect(conn, "SHOW wal_level", "logical")
	f.expect(conn, "SELECT length('"+strings.Repeat("x", 100_000)+"')", "100000")
	f.expect(f.admin, "SELECT string_agg(slot_name, ',') FROM pg_replication_slots", "axiomdb_history")
}

func judgesCommandsHoweverTheyArrive(f *fixture, consumer string) {
	var both []byte
	for _, command := range []string{"IDENTIFY_SYSTEM", "BASE_BACKUP"} {
		both = must((&pgproto3.Query{String: command}).Encode(both))
	}
	for _, size := range []int{len(both), 1} {
		client := f.hijack(f.connect(direct, consumer, logical))
		for i := 0; i < len(both); i += size {
			must(client.conn.Write(both[i : i+size]))
			if size == 1 {
				f.query(f.admin, "SELECT 1") // Meanwhile the gateway reads the byte.
			}
		}
		client.expectMessages("RowDescription", "DataRow", "CommandComplete", "ReadyForQuery", "42501", "end")
	}
}

func carriesPgRecvlogical(f *fixture, consumer string) {
	run := func(args ...string) string {
		f.Helper()
		output, err := pgtest.Tools().Command(f.ctx(), "pg_recvlogical", append(args, "--no-loop", "--slot", "cdc", "--dbname", f.dsn(direct, consumer))...).CombinedOutput()
		if err != nil {
			f.Fatalf("pg_recvlogical %s: %v: %s", args, err, output)
		}
		return string(output)
	}
	run("--create-slot", "--plugin", "pgoutput")
	f.query(f.admin, "CREATE TABLE words (word text)")
	for _, c := range [][2]string{{"first", "second"}, {"second", "first"}} {
		f.query(f.admin, "INSERT INTO words VALUES ('"+c[0]+"')")
		end := f.query(f.admin, "SELECT pg_current_wal_insert_lsn()")
		changes := run("--start", "--file", "-", "--endpos", end, "-o", "proto_version=1", "-o", "publication_names=everything")
		if !strings.Contains(changes, c[0]) || strings.Contains(changes, c[1]) {
			f.Errorf("after inserting %s the changes are %q", c[0], changes)
		}
		f.awaitStreams(0)
	}
	run("--drop-slot")
	f.query(f.admin, "DROP TABLE words")
}

func carriesASubscription(f *fixture, consumer string) {
	subscriber := must(pgconn.Connect(f.ctx(), pgtest.NewDatabase(f.T)))
	defer f.leave(subscriber)
	awaitRows := func(want string) {
		f.await(want+" rows", func() bool { return f.query(subscriber, "SELECT count(*) FROM t") == want })
	}
	f.query(subscriber, "CREATE TABLE t (id int PRIMARY KEY)")
	f.query(subscriber, fmt.Sprintf("CREATE SUBSCRIPTION follower CONNECTION $$%s$$ PUBLICATION everything", f.dsn(direct, consumer)))
	defer f.query(subscriber, "DROP SUBSCRIPTION follower")
	awaitRows("1")
	f.query(f.admin, "INSERT INTO t SELECT generate_series(2, 20000)")
	end := f.query(f.admin, "SELECT pg_current_wal_insert_lsn()")
	awaitRows("20000")
	f.await("the subscriber's reply", func() bool {
		return f.query(f.admin, "SELECT write_lsn >= '"+end+"' FROM pg_stat_replication WHERE application_name = 'follower'") == "t"
	})
}

func appliesTheQuotaToReplication(f *fixture, consumer string) {
	f.changeBranches(func(b *proxy.Branch) { b.Main = false })
	f.change(func(p *proxy.Project) { p.QuotaState = quota.Exceeded })
	defer f.change(func(p *proxy.Project) { p.QuotaState = "" })
	conn := f.connect(direct, consumer, logical)
	f.expect(conn, "SHOW default_transaction_read_only", "on")
	f.query(conn, "BEGIN READ WRITE")
	_, err := f.try(conn, "CREATE TEMPORARY TABLE more ()")
	f.expectError(err, "25006")
	f.query(conn, "ROLLBACK")
	stream := f.stream(conn, "over_quota")
	f.query(f.admin, "INSERT INTO t VALUES (0)")
	stream.skipTo("CopyData")
}

func endsStreams(f *fixture, consumer string) {
	quiet := f.stream(f.connect(direct, consumer, logical), "quiet")
	other := f.addRole("_other", proxy.Role{Replication: true})
	revoked := f.stream(f.connect(direct, other, logical), "revoked")
	f.changeBranches(func(b *proxy.Branch) {
		role := *b.Roles[f.role+"_other"]
		role.Replication = false
		b.Roles[f.role+"_other"] = &role
	})
	revoked.skipTo("0A000")
	f.awaitStreams(1) // The quiet one has outlived that review.
	quiet.send(&pgproto3.CopyDone{})
	quiet.skipTo("ReadyForQuery")
	quiet.send(&pgproto3.Query{String: "BASE_BACKUP"})
	quiet.expectMessages("42501", "end")

	last := f.stream(f.connect(direct, consumer, logical), "last")
	f.gateway.SetGrace(0)
	go f.stop()
	last.skipTo("57P01")
}

// stream starts one from a new slot, as pgjdbc does.
func (f *fixture) stream(conn *pgconn.PgConn, slot string) *rawClient {
	f.query(conn, "CREATE_REPLICATION_SLOT "+slot+" TEMPORARY LOGICAL pgoutput")
	client := f.hijack(conn)
	client.send(&pgproto3.Query{String: "START_REPLICATION SLOT " + slot + ` LOGICAL 0/0 ("proto_version" '1', "publication_names" 'everything')`})
	client.expectMessages("CopyBothResponse")
	return client
}

func (f *fixture) awaitStreams(count int) {
	f.await(fmt.Sprint(count, " streams"), func() bool {
		return f.query(f.admin, "SELECT count(*) FROM pg_replication_slots WHERE active") == fmt.Sprint(count)
	})
}
