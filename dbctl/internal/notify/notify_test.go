package notify

import (
	"context"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/alerts"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/pg/pgtest"
	"axiomdb/internal/secrets"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestWorkersRaiseOneAlertPerEpisode(t *testing.T) {
	key, err := secrets.ParseMasterKey(secrets.GenerateMasterKey())
	must(t, err)
	pool, err := catalog.Open(t.Context(), pgtest.NewDatabase(t), key)
	must(t, err)
	defer pool.Close()
	n, err := New(pool, nil, nil, slog.New(slog.DiscardHandler))
	must(t, err)

	var trouble string
	newWatch := func() *Watch {
		return n.Watch(alerts.DiskLow, "disk", func(context.Context, bool) (string, error) { return trouble, nil })
	}
	steady := newWatch()
	for _, trouble = range []string{"", "first", "still", "", "", "second", "still"} {
		must(t, steady.Pass(t.Context()))
		must(t, newWatch().Pass(t.Context())) // A worker that has just started.
	}
	var raised string
	must(t, pool.QueryRow(t.Context(), "SELECT string_agg(message, ' ' ORDER BY seq) FROM alerts").Scan(&raised))
	if raised != "first second" {
		t.Errorf("raised %q", raised)
	}
}

func TestWebhookIsGivenUpAfterAboutADay(t *testing.T) {
	receiver := httptest.NewServer(http.NotFoundHandler())
	defer receiver.Close()
	webhook, err := alerts.NewWebhook(receiver.URL, "whsec_MDEyMzQ1Njc4OWFiY2RlZg==")
	must(t, err)
	n, err := New(nil, webhook, nil, slog.New(slog.DiscardHandler))
	must(t, err)
	var total time.Duration
	for attempts := int32(1); attempts < 100; attempts++ {
		total += n.attempt(t.Context(), db.Alert{Attempts: attempts})
	}
	if total < 24*time.Hour || total > 26*time.Hour {
		t.Errorf("the pauses add up to %s", total)
	}
}

func TestDiskIsLowUnderATenthOrTenGiB(t *testing.T) {
	for _, disk := range []struct {
		free, size   float64
		ongoing, low bool
	}{
		{1.9, 20, false, true}, {2.1, 20, false, false}, {2.1, 20, true, true}, {2.6, 20, true, false},
		{9, 1000, false, true}, {11, 1000, false, false}, {0.19, 1, false, true}, {0.21, 1, false, false},
	} {
		if isLow(disk.free*gibibyte, disk.size*gibibyte, disk.ongoing) != disk.low {
			t.Errorf("wrong for %+v", disk)
		}
	}
}
