package postmaster

import (
	"log/slog"
	"strings"
	"testing"
)

func TestBadOptionsAreRefusedWithTheReason(t *testing.T) {
	for text, want := range map[string]string{
		"work_mem":                        "name=value",
		"=1":                              "name=value",
		"a b=1":                           "name=value",
		"work_mem=1\nfsync=off":           "control character",
		" FSync = off":                    "never risks committed data",
		"full-page-writes=off":            "never risks committed data",
		"synchronous_commit=OFF":          "never risks committed data",
		"include=/other.conf":             "manages",
		"a=" + strings.Repeat("x", 1<<12): "at most 4096 bytes",
	} {
		if _, err := ParseOption(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: %v, want %q", text, err, want)
		}
	}
}

func TestOptionThatWouldBeOverriddenIsRefused(t *testing.T) {
	for _, fixed := range (&Server{folder: &folder{}}).fixedSettings() {
		if _, err := ParseOption(fixed.Name + "=x"); err == nil {
			t.Errorf("%s is accepted, but would have no effect", fixed.Name)
		}
	}
}

func TestSettingsFollowTheMachinesMemory(t *testing.T) {
	for memory, lines := range map[uint64][]string{
		512 * mebibyte: {"shared_buffers = '128MB'", "max_connections = '200'", "work_mem = '4MB'"},
		16 * gibibyte:  {"shared_buffers = '4096MB'", "max_connections = '500'", "work_mem = '16MB'", "superuser_reserved_connections = '40'"},
		512 * gibibyte: {"shared_buffers = '8192MB'", "maintenance_work_mem = '1024MB'"},
	} {
		for _, line := range lines {
			if file := settingsFile(memory, nil); !strings.Contains(file, "\n"+line+"\n") {
				t.Errorf("with %d bytes the file lacks %s:\n%s", memory, line, file)
			}
		}
	}
}

func FuzzOptionIsOneLine(f *testing.F) {
	f.Add(`search_path='a', \b`)
	f.Add("pg_stat_statements.max=10\r\n")
	f.Fuzz(func(t *testing.T, text string) {
		option, err := ParseOption(text)
		if err != nil {
			return
		}
		if file := settingsFile(gibibyte, []Option{option}); strings.Count(file, "\n") != strings.Count(settingsFile(gibibyte, nil), "\n")+1 {
			t.Errorf("%q gives:\n%s", text, file)
		}
	})
}

func FuzzServerOutput(f *testing.F) {
	f.Add("12\n/data\n1\n5432\n/tmp\n\n  5432001     32768\nready   \n")
	f.Add("2030-01-01 00:00:00.000 UTC [1] <client backend> 53100 ERROR:  full\n\tmore")
	f.Fuzz(func(t *testing.T, text string) {
		if parseLockFile(text).ready && !strings.Contains(text, "ready") {
			t.Errorf("%q is ready", text)
		}
		log := newServerLog(slog.New(slog.DiscardHandler))
		if n, err := log.Write([]byte(text)); err != nil || n != len(text) || len(log.line) > maxLogLine || len(log.complaints) > maxComplaints {
			t.Errorf("wrote %d (%v), holding %d bytes and %d complaints", n, err, len(log.line), len(log.complaints))
		}
	})
}

func TestSessionsCannotFloodTheLog(t *testing.T) {
	var output strings.Builder
	log := newServerLog(slog.New(slog.NewTextHandler(&output, nil)))
	_, err := log.Write([]byte(strings.Repeat("2030-01-01 00:00:00.000 UTC [1] <client backend> 53100 WARNING:  made up\n", 1000)))
	if lines := strings.Count(output.String(), "\n"); err != nil || lines < troubleBurst || lines > 2*troubleBurst {
		t.Errorf("%d lines were logged (%v)", lines, err)
	}
}
