package recovery

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"axiomdb/e2e/harness"
	"axiomdb/internal/secrets"
	"axiomdb/internal/store/s3test"
)

const ageInstallation = "UPDATE installation SET created_at = created_at - interval '1 hour'"

func TestTheDailyBackupReplacesOldOnesAndAlertsWhenItFails(t *testing.T) {
	t.Parallel()
	server := harness.Start(t, "--sample-interval", "1s", "--metrics-listen", "127.0.0.1:0")
	key, err := secrets.ReadMasterKey(server.Path("master.key"))
	must(t, err)
	installedAt := harness.Value[time.Time](t, server.Catalog(t), "SELECT created_at - interval '1 hour' FROM installation")
	ours := fmt.Sprint(key.ID(), ".", installedAt.Unix())
	daysAgo := func(installation string, days int) string {
		return "catalog." + installation + time.Now().UTC().AddDate(0, 0, -days).Format(".20060102T150405.000Z.backup")
	}
	expired, recent, others := daysAgo(ours, 8), daysAgo(ours, 2), daysAgo(key.ID()+".1000", 30)
	interrupted, postdated := "."+daysAgo(ours, 1)+".partial-1", daysAgo(ours, -400)

	harness.Eventually(t, func() error { // The worker makes the folder again while it is missing.
		return errors.Join(os.RemoveAll(server.Path("backups")), os.WriteFile(server.Path("backups"), nil, 0o600))
	})
	harness.Exec(t, server.Catalog(t), ageInstallation)
	harness.Eventually(t, func() error {
		if logs := server.Logs(); !strings.Contains(logs, "backup.failed") || !strings.Contains(logs, "the catalog's backup failed") {
			return errors.New("there is no alert")
		}
		return nil
	})

	server.Stop(t) // The next try would be in 10 minutes.
	must(t, errors.Join(os.Remove(server.Path("backups")), os.Mkdir(server.Path("backups"), 0o700)))
	for _, name := range []string{expired, recent, others, interrupted, postdated} {
		harness.WriteFile(t, server.Path("backups/"+name), nil)
	}
	server.Start(t)
	harness.Eventually(t, func() error {
		entries, err := os.ReadDir(server.Path("backups"))
		var names []string
		for _, entry := range entries {
			if strings.Contains(entry.Name(), ".backup") {
				names = append(names, entry.Name())
			}
		}
		if has := func(name string) bool { return slices.Contains(names, name) }; len(names) != 4 || !has(recent) || !has(others) || has(expired) {
			return fmt.Errorf("the folder holds %q", names)
		}
		if !strings.Contains(server.Logs(), postdated+" is dated in the future") {
			return errors.New("there is no alert for the backup from the future")
		}
		return err
	})
	taken := server.Scrape(t)["axiomdb_catalog_backup_timestamp_seconds"].GetMetric()[0].GetGauge().GetValue()
	if age := time.Since(time.Unix(int64(taken), 0)); age.Abs() > time.Hour {
		t.Errorf("by the metric, the newest backup is %s old", age)
	}
	expectWords(t, fails(t, server, "restore", "--take-over"), "several installations", others)
}

func TestRestoreFromTheScheduledBackupInABucket(t *testing.T) {
	t.Parallel()
	bucket := s3test.Start(t)
	server := harness.Start(t)
	harness.Exec(t, server.Catalog(t), ageInstallation) // Files are named by this time, so the bucket comes afterwards.
	settings := bucket.Bucket
	settings.URL += "/some/prefix"
	server.UseBucket(settings)
	server.Env["AXIOMDB_SAMPLE_INTERVAL"] = "1s"
	server.Restart(t)
	shop := newProject(t, server, "shop", "in the bucket")
	harness.Eventually(t, func() error {
		if !slices.ContainsFunc(bucket.Keys(t), func(key string) bool { return strings.HasSuffix(key, ".backup") }) {
			return errors.New("the catalog is not backed up")
		}
		return nil
	})
	server.CreateBackup(t, shop.Main)

	key := harness.ReadFile(t, server.Path("master.key"))
	server.Stop(t)
	server.DataDir = t.TempDir()
	harness.WriteFile(t, server.Path("master.key"), key)
	expectWords(t, succeeds(t, server, "restore", "--take-over"), "Z.state", "Z.backup")
	server.Start(t)
	expectNote(t, shop.Main, "in the bucket")
}
