package platform

import (
	"log/slog"
	"strings"
	"testing"
)

func TestOnlyAnUnverifiedRemoteServerIsWarnedOf(t *testing.T) {
	for url, want := range map[string]bool{
		"":                                    false,
		"postgresql://admin:s3cret@localhost": false,
		"postgresql://admin:s3cret@pg.example/db?sslmode=verify-full":       false,
		"postgresql://admin:s3cret@pg.example/db?sslmode=require":           true,
		"postgresql://admin:s3cret@localhost,pg.example/db?sslmode=disable": true,
	} {
		var log strings.Builder
		warnIfUnverified(slog.New(slog.NewTextHandler(&log, nil)), "--catalog-url", url)
		if got := log.String(); strings.Contains(got, "--catalog-url") != want || strings.Contains(got, "s3cret") {
			t.Errorf("%q logged %q", url, got)
		}
	}
}
