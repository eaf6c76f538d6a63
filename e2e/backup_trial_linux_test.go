package e2e

import (
	"testing"

	"axiomdb/e2e/harness"
	"axiomdb/internal/diskspace"
)

func TestTrialIsTheFirstToStopWhenSpaceRunsShort(t *testing.T) {
	t.Parallel()
	d := startOnSmallDisk(t, 600, "--sample-interval", "1s")
	other := projectWithNoteIn(t, d.Server, harness.AllShared, "note")
	_, stopped := holdTrial(t, d.Server)

	space := d.space(t)
	remove := d.fillTo(t, (space.Reserve(diskspace.OptionalWork)+space.Reserve(diskspace.Copies))/2)
	awaitTexts(t, d.Server, trialDatabases)
	awaitBackup(t, d.Server, stopped.ID, "available")
	waiting := d.CreateBackup(t, other.Main)

	harness.Exec(t, d.Catalog(t), "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'gate'")
	remove()
	awaitBackup(t, d.Server, waiting.ID, "available full")
	awaitBackup(t, d.Server, stopped.ID, "available") // It waits for an hour.
}
