package axm

import (
	"strings"
	"testing"

	"axiomdb/e2e/harness"
)

func tourRoles(t *testing.T, axm *harness.Axm) {
	runSQL(t, axm, "main", "CREATE SCHEMA reporting; CREATE TABLE reporting.sales (id int PRIMARY KEY); INSERT INTO reporting.sales VALUES (7)")
	axm.Fails(t, 1, "`axm roles add`", "query", "main", "--role", "rw", "CREATE ROLE analyst")

	if printed := says(t, axm, "roles add main authenticated --no-login --grant-to RW", "has the role authenticated").Stdout; printed != "" {
		t.Errorf("a role without a login has the URLs %q", printed)
	}
	expectEqual(t, axm.Run(t, "query", "main", "--role", "rw", "SET ROLE authenticated; SELECT current_user").Stdout, "authenticated\n")
	urls := prints(t, axm, "roles add main analyst --read reporting", `\ADATABASE_URL\t\S+//analyst:\S+\nDIRECT_URL\t\S+//analyst:\S+\n\z`)
	expectEqual(t, harness.Psql(t, strings.Fields(urls)[1], "TABLE reporting.sales"), "7")
	expectEqual(t, prints(t, axm, "roles add main analyst", "."), urls)
	prints(t, axm, "roles list", `\Aauthenticated\tactive\tno\tno\t\trw\nanalyst\tactive\tyes\tno\treporting\t\n\z`)
	axm.Run(t, "roles", "add", "main", "analyst", "--read", "")
	prints(t, axm, "roles list", `^analyst\tactive\tyes\tno\t\t$`)
	says(t, axm, "credentials rotate main --role analyst --overlap 0s --yes", "Rotated analyst of")
	needsYes(t, axm, "roles delete main analyst", "Removed the role analyst")
	axm.Fails(t, 5, "has no role", words("roles delete main analyst --yes")...)

	const turnOn = "axm branches update roles/dev/main --logical-replication"
	consumer := strings.Fields(says(t, axm, "roles add main debezium --replication", turnOn).Stdout)[3]
	axm.Fails(t, 6, turnOn, words("publications create main everything")...)
	says(t, axm, strings.TrimPrefix(turnOn, "axm "), "Updated")
	prints(t, axm, "branches get main", `^Holds\treal$(?s:.*)^Logical replication\tyes$`)
	says(t, axm, "publications create main all/tables?", "publishes all its tables")
	prints(t, axm, "publications list", `\Aall/tables\?\tyes\n\z`)
	if output, err := harness.Run(harness.Tools(t).Path("pg_recvlogical"), "--dbname", consumer, "--slot", "feed", "--plugin", "pgoutput", "--create-slot"); err != nil {
		t.Fatal(output, err)
	}
	runSQL(t, axm, "main", "INSERT INTO reporting.sales VALUES (8)")
	prints(t, axm, "slots list", `\Afeed\tinactive\tpgoutput\t[1-9]\d*\t[1-9]\d*\t[1-9]\d*\n\z`)
	needsYes(t, axm, "slots delete main feed", "Removed the slot feed")
	lists(t, axm, "slots list")
	needsYes(t, axm, "publications delete main all/tables?", "Removed the publication")
	needsYes(t, axm, "branches update main --logical-replication=false", "Updated")
}
