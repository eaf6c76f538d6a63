package axm

import (
	"errors"
	"regexp"
	"strings"
	"testing"

	"axiomdb/e2e/harness"
)

func tourHistory(t *testing.T, axm *harness.Axm) {
	const count, hostile = "SELECT count(*) FROM payments", "\x1b]0;x\a\u202e"
	runSQL(t, axm, "main", `CREATE UNLOGGED TABLE "`+hostile+`" AS SELECT 1`)
	runSQL(t, axm, "main", "CREATE TABLE payments AS SELECT generate_series(1, 500) AS id")
	runSQL(t, axm, "main", "DELETE FROM payments")
	runSQL(t, axm, "main", "INSERT INTO payments VALUES (501)")
	var kept struct{ Events []struct{ ID string } }
	harness.Eventually(t, func() error {
		if axm.JSON(t, &kept, "history"); len(kept.Events) == 0 {
			return errors.New("no event is listed")
		}
		return nil
	})
	event := kept.Events[0].ID
	prints(t, axm, "history", `^Keeps\t7 days$(?s:.*)^`+event+`\t\S+Z\tdelete\tpublic.payments\t500$`)

	viewer := axm.With("AXIOMDB_TOKEN", prints(t, axm, "tokens create viewer --role viewer", `.`))
	if shown := prints(t, viewer, "history", `^Keeps\t7 days$`); strings.Contains(shown, "payments") {
		t.Errorf("a viewer sees %q", shown)
	}

	says(t, axm, "branches create recovered --before "+event, "just before the delete of 500 rows in public.payments at 20")
	expectEqual(t, runSQL(t, axm, "recovered", count), "500")
	says(t, axm, "history recovered", "axm branches update history/dev/recovered --history")
	says(t, axm, "branches update recovered --history", "Updated")
	needsYes(t, axm, "projects update --history-days 3", "Updated")
	prints(t, axm, "history recovered", `^Keeps\t3 days$`)
	needsYes(t, axm, "branches update recovered --history=false", "Updated")
	prints(t, axm, "history recovered", "keeps no history")
	axm.Fails(t, 2, "`axm history` shows", "branches", "rewind", "main", "--at", "2h ago")
	axm.Fails(t, 2, "--copy schema", words("branches create empty --copy schema --before "+event)...)
	axm.Fails(t, 5, "has no event", words("branches rewind main --before evt_none")...)

	// The command that undoes it is printed in one zone and run in another.
	told := needsYes(t, axm.With("TZ", "Asia/Kolkata"), "branches rewind main --before "+event, "Rewound history/dev/main.").Stderr
	expectEqual(t, runSQL(t, axm, "main", count), "500")
	undo := regexp.MustCompile(`To undo it: axm (.*\+05:30)\n`).FindStringSubmatch(told)
	if undo == nil || !regexp.MustCompile(`unlogged tables will be lost.*\]0;x`).MatchString(told) || strings.ContainsAny(told, "\x1b\a\u202e") {
		t.Fatalf("the rewind said %q", told)
	}
	prints(t, axm.With("TZ", "Asia/Kolkata"), "history", `^To undo\taxm `+regexp.QuoteMeta(undo[1])+`$`)
	says(t, axm, undo[1]+" --yes --json", "Taking history/dev/main as it was at 20")
	expectEqual(t, runSQL(t, axm, "main", "TABLE payments"), "501")
}
