package host

import (
	"context"
	"slices"
	"strings"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/internal/catalog/servers"
	"axiomdb/internal/pg/postmaster"
)

// Preloads are the extensions of a content that need preloading.
type Preloads struct {
	Extensions []string `json:"extensions"`
	// Database is the branch's, which pg_cron must be told of.
	Database string `json:"database"`
}

// PreloadsFor is empty without extensions.
func PreloadsFor(database string, extensions []string) Preloads {
	if len(extensions) == 0 {
		return Preloads{}
	}
	return Preloads{Extensions: slices.Compact(cluster.NeedingPreload(extensions)), Database: database}
}

func (p Preloads) hasJobs() bool {
	return slices.ContainsFunc(p.Extensions, func(name string) bool {
		preload, _ := cluster.PreloadOf(name)
		return preload.HasJobs
	})
}

// SetPreloads stops the server if they differ from its present ones. Whoever needs it next starts it with them.
func (l Locked) SetPreloads(ctx context.Context, p Preloads) error {
	s, record := l.s, l.s.record
	if record.Current == nil {
		return servers.ErrNotHere
	}
	content := *record.Current
	if content.Preloads.Database == p.Database && slices.Equal(content.Preloads.Extensions, p.Extensions) {
		return nil
	}
	content.Preloads, record.Current = p, &content
	return s.exclusively(ctx, nil, func() error {
		if err := s.save(record); err != nil {
			return err
		}
		s.host.mu.Lock()
		s.failure = nil
		s.host.mu.Unlock()
		return s.stopWithin(keepingStop)
	})
}

// libraries are those that a server preloads and that may start workers of their own.
// An extension that was removed from the machine does not keep the server from starting.
func (h *Host) libraries(major int, p Preloads) (libraries []string) {
	for _, option := range h.config.Options {
		if option.Name == "shared_preload_libraries" {
			libraries = strings.FieldsFunc(option.Value, func(r rune) bool { return r == ',' || r == ' ' })
		}
	}
	for _, name := range p.Extensions {
		if preload, known := cluster.PreloadOf(name); known && slices.Contains(h.Extensions()[major], name) && !slices.Contains(libraries, preload.Library) {
			libraries = append(libraries, preload.Library)
		}
	}
	return slices.DeleteFunc(libraries, func(name string) bool { return name == statistics })
}

// options make pg_cron run its jobs in workers of this server. Otherwise it would log in to the host and port that a job names.
func (p Preloads) options() []postmaster.Option {
	if !slices.Contains(p.Extensions, cluster.Cron) {
		return nil
	}
	return []postmaster.Option{
		{Name: "cron.database_name", Value: p.Database},
		{Name: "cron.use_background_workers", Value: "on"},
		{Name: "cron.enable_superuser_jobs", Value: "off"},
		{Name: "cron.log_statement", Value: "off"}, // No log holds a tenant's SQL.
	}
}
