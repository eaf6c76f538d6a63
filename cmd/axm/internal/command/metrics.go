package command

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/render"
)

type sample struct {
	client.Original
	SampledAt time.Time `json:"sampled_at"`
	Metrics   struct {
		StorageBytes      int64    `json:"storage_bytes"`
		ActiveConnections int64    `json:"active_connections"`
		TotalConnections  int64    `json:"total_connections"`
		CPUSeconds        float64  `json:"cpu_seconds"`
		RowsInserted      int64    `json:"rows_inserted"`
		RowsUpdated       int64    `json:"rows_updated"`
		RowsDeleted       int64    `json:"rows_deleted"`
		CacheHitRatio     *float64 `json:"cache_hit_ratio"`
		Committed         int64    `json:"transactions_committed"`
		RolledBack        int64    `json:"transactions_rolled_back"`
	} `json:"metrics"`
}

func (a *app) metricsCommand() *cobra.Command {
	var (
		history, platform bool
		span              period
		step              string
	)
	cmd := &cobra.Command{
		Use:   "metrics [BRANCH]",
		Short: "Show a branch's size, connections and activity",
		Example: `  axm metrics main
  axm metrics main --since 1d --step 1h`,
		Args: arguments(0, 1), ValidArgsFunction: firstArgument(a.completeBranches),
		RunE: a.online(func(ctx context.Context, args []string) error {
			series := history || span != period{} || step != ""
			if platform && (series || len(args) > 0 || a.out.JSON) {
				return usagef("--platform prints Prometheus's text, and takes no branch, period or --json")
			}
			if platform {
				return a.showPlatformMetrics(ctx)
			}
			branch, err := a.branch(ctx, first(args))
			if err != nil {
				return err
			}
			if series {
				return a.showHistory(ctx, branch, span, step)
			}
			return a.showSample(ctx, branch)
		}),
	}
	cmd.Flags().BoolVar(&history, "history", false, "list earlier samples, as --since, --until and --step do too")
	span.addFlags(cmd)
	durationFlag(cmd, &step, "step", "the time between samples, such as 1h")
	cmd.Flags().BoolVar(&platform, "platform", false, "print the server's Prometheus metrics, as an admin")
	return cmd
}

func (a *app) showPlatformMetrics(ctx context.Context) error {
	text, err := a.api.Bytes(ctx, client.Request{Method: http.MethodGet, Path: "/metrics"})
	if err == nil {
		a.out.Styled("", strings.TrimSuffix(string(text), "\n"))
	}
	return err
}

func (a *app) showSample(ctx context.Context, branch client.Branch) error {
	latest, err := client.Get[sample](ctx, a.api, client.Path("branches", branch.ID, "metrics"))
	if err != nil {
		return err
	}
	return a.out.Result(latest, func() {
		m := latest.Metrics
		a.out.Details([]render.Row{
			{"Branch", render.Name(branch.FullName())},
			{"Sampled", render.Time(latest.SampledAt)},
			{"Storage", render.Bytes(m.StorageBytes)},
			{"Connections now", m.ActiveConnections},
			{"Connections ever", m.TotalConnections},
			{"Time in statements", seconds(m.CPUSeconds)},
			{"Rows inserted", m.RowsInserted},
			{"Rows updated", m.RowsUpdated},
			{"Rows deleted", m.RowsDeleted},
			{"Commits", m.Committed},
			{"Rollbacks", m.RolledBack},
			{"Cache hits", percentage(m.CacheHitRatio)},
		}...)
	})
}

func (a *app) showHistory(ctx context.Context, branch client.Branch, span period, step string) error {
	history, err := client.Do[struct {
		client.Original
		Data []sample `json:"data"`
	}](ctx, a.api, client.Request{
		Method: http.MethodGet, Path: client.Path("branches", branch.ID, "metrics", "history"),
		Query: filter("since", span.since, "until", span.until, "step", step),
	})
	if err != nil {
		return err
	}
	if a.out.JSON {
		return a.out.Result(history, nil)
	}
	header := []string{"TIME", "STORAGE", "CONNS", "BUSY", "INSERTS", "UPDATES", "DELETES", "COMMITS", "ROLLBACKS", "CACHE"}
	return render.List(a.out, history.Data, "There are no samples from that time.", header, func(s sample) render.Row {
		m := s.Metrics
		return render.Row{
			render.Clock(s.SampledAt), render.Bytes(m.StorageBytes), m.ActiveConnections, seconds(m.CPUSeconds),
			m.RowsInserted, m.RowsUpdated, m.RowsDeleted, m.Committed, m.RolledBack, percentage(m.CacheHitRatio),
		}
	})
}

func seconds(count float64) render.Cell {
	length := time.Duration(count * float64(time.Second)).Round(time.Millisecond)
	if length > time.Minute {
		length = length.Round(time.Second)
	}
	return render.Cell{Text: length.String(), Plain: fmt.Sprintf("%.3f", count)}
}

func percentage(ratio *float64) render.Cell {
	if ratio == nil {
		return render.Cell{}
	}
	return render.Cell{Text: fmt.Sprintf("%.1f%%", *ratio*100), Plain: fmt.Sprintf("%.4f", *ratio)}
}

type usageHour struct {
	client.Original
	Hour              time.Time `json:"hour"`
	StorageBytes      int64     `json:"storage_bytes"`
	Connections       int64     `json:"connections"`
	ConnectionSeconds float64   `json:"connection_seconds"`
	BytesIn           int64     `json:"bytes_in"`
	BytesOut          int64     `json:"bytes_out"`
}

func (a *app) projectsUsageCommand() *cobra.Command {
	var span period
	cmd := &cobra.Command{
		Use:   "usage [PROJECT]",
		Short: "List a project's storage and traffic by the hour, by default for a day",
		Args:  arguments(0, 1), ValidArgsFunction: firstArgument(a.completeProjects),
		RunE: a.onNamedProject(func(ctx context.Context, project client.Project) error {
			if span == (period{}) {
				span.since = time.Now().Add(-24 * time.Hour).UTC().Format(time.RFC3339)
			}
			hours, err := client.List[usageHour](ctx, a.api, client.Path("projects", project.ID, "usage"), filter("since", span.since, "until", span.until))
			if err != nil {
				return err
			}
			header := []string{"HOUR", "STORAGE", "CONNECTIONS", "CONNECTED", "IN", "OUT"}
			return render.List(a.out, hours, "No usage was recorded in that time.", header, func(h usageHour) render.Row {
				return render.Row{render.Clock(h.Hour), render.Bytes(h.StorageBytes), h.Connections, seconds(h.ConnectionSeconds), render.Bytes(h.BytesIn), render.Bytes(h.BytesOut)}
			})
		}),
	}
	span.addFlags(cmd)
	return cmd
}
