package command

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/render"
	"axiomdb/internal/duration"
)

// projectSettings are the flags of creating and updating a project. addFlags adds those that both have.
type projectSettings struct {
	flags *pflag.FlagSet

	name, lifespan, networkMode, poolMode, quota string
	hosting, branchHosting, sleepAfter           string
	maxBranches, poolSize, version               int
	historyDays                                  int
	mainSleeps                                   bool
	tags, untags                                 []string
	copyTables, addedTables, removedTables       []string
}

func (s *projectSettings) addFlags(cmd *cobra.Command) {
	s.flags = cmd.Flags()
	s.flags.StringVar(&s.name, "name", "", "the name that people see")
	enumFlag(cmd, &s.lifespan, "default-lifespan", "how long new branches live (m is months)", lifespans()...)
	enumFlag(cmd, &s.networkMode, "network-mode", "who may connect", networkModes()...)
	enumFlag(cmd, &s.poolMode, "pool-mode", "for how long a pooled client holds a backend", "session", "transaction")
	s.flags.IntVar(&s.poolSize, "pool-size", 0, "backends per branch and role")
	s.flags.IntVar(&s.maxBranches, "max-branches", 0, "the most branches, main included")
	s.flags.Var(textValue{&s.quota, "size", parseQuota}, "storage-quota", "for all branches together: GiB, or a size such as 500MiB")
	s.flags.StringArrayVar(&s.tags, "tag", nil, "set the tag `KEY=VALUE`; repeatable")
	s.flags.StringArrayVar(&s.copyTables, "copy-table", nil, "a `SCHEMA.TABLE` whose rows a schema copy takes too; repeat it for the whole list, or give '' for none")
	enumFlag(cmd, &s.branchHosting, "branch-hosting", "whether new branches get a database in a cluster or a server of their own", hostings()...)
	s.flags.Var(textValue{&s.sleepAfter, "duration", parseSleepAfter}, "sleep-after", "stop a dedicated server after this long without a statement, such as 90s or 5min; or never")
	completeFlag(cmd, "sleep-after", cobra.FixedCompletions([]string{"5min", "1h", "never"}, cobra.ShellCompDirectiveNoFileComp))
	s.flags.BoolVar(&s.mainSleeps, "main-sleeps", false, "let a dedicated main sleep too, as it does at first in dev; --main-sleeps=false keeps it awake")
	s.flags.IntVar(&s.historyDays, "history-days", 0, "for how many `days` a dedicated main keeps history, at first 7; 0 keeps none, and discards what is kept")
}

func hostings() []string { return []string{"shared", "dedicated"} }

func parseSleepAfter(text string) (string, error) {
	text = strings.ToLower(text)
	if _, err := duration.ParseStrict(text); err != nil && text != "never" {
		return "", fmt.Errorf("give never or a duration: %w", err)
	}
	return text, nil
}

// parseQuota returns a number of GiB.
func parseQuota(text string) (string, error) {
	gib, err := strconv.ParseFloat(text, 64)
	// The library would read 1,5GiB as 15.
	if err != nil && !strings.Contains(text, ",") {
		var bytes uint64
		bytes, err = humanize.ParseBytes(text)
		gib = float64(bytes) / bytesPerGiB
	}
	if err != nil || math.IsNaN(gib) || math.IsInf(gib, 0) {
		return "", errors.New("a quota is a number of GiB such as 1.5, or a size such as 500MiB")
	}
	return strconv.FormatFloat(gib, 'f', -1, 64), nil
}

// body returns the fields that flags have set, with the tags under this name.
func (s *projectSettings) body(tagsField string) (client.Fields, error) {
	body := client.Fields{}
	setText(body, "name", s.name)
	setText(body, "default_lifespan", s.lifespan)
	setText(body, "network_mode", s.networkMode)
	setText(body, "pool_mode", s.poolMode)
	setText(body, "hosting", s.hosting)
	setText(body, "branch_hosting", s.branchHosting)
	setText(body, "sleep_after", s.sleepAfter)
	quota, _ := strconv.ParseFloat(s.quota, 64)
	for flag, field := range map[string]struct {
		name  string
		value any
	}{
		"pool-size":        {"pool_size", s.poolSize},
		"max-branches":     {"max_branches", s.maxBranches},
		"postgres-version": {"postgres_version", s.version},
		"main-sleeps":      {"main_sleeps", s.mainSleeps},
		"history-days":     {"history_days", s.historyDays},
		"storage-quota":    {"storage_quota_gib", quota},
		"copy-table":       {"copy_tables", withoutEmpty(s.copyTables)},
	} {
		if s.flags.Changed(flag) {
			body[field.name] = field.value
		}
	}
	if len(s.addedTables)+len(s.removedTables) > 0 {
		body["copy_table_changes"] = client.Fields{"add": distinct(s.addedTables), "remove": distinct(s.removedTables)}
	}
	if len(s.tags)+len(s.untags) == 0 {
		return body, nil
	}
	added, err := assignments(s.tags)
	tags := client.Fields{}
	for _, key := range s.untags {
		tags[key] = nil
	}
	for key, value := range added {
		tags[key] = value
	}
	body[tagsField] = tags
	return body, err
}

// distinct is never nil, which JSON would make null.
func distinct(names []string) []string {
	return append([]string{}, slices.Compact(slices.Sorted(slices.Values(names)))...)
}

func (a *app) projectsCreateCommand() *cobra.Command {
	var (
		settings     projectSettings
		allowed      []string
		allowCurrent bool
	)
	cmd := &cobra.Command{
		Use:   "create APP/ENV",
		Short: "Create a project with its main branch",
		Long:  "Create a project with its main branch. ENV is dev, staging or prod.",
		Example: `  axm projects create shop/dev --allow-current
  axm projects create shop/prod --name Shop --allow 203.0.113.0/24 --storage-quota 5
  axm projects create shop/staging --postgres-version 18 --sleep-after 30min --main-sleeps`,
		Args: arguments(1, 1),
		RunE: a.online(func(ctx context.Context, args []string) error {
			key, env, _ := strings.Cut(args[0], "/")
			env, err := choose(env, environments())
			if err != nil {
				return usagef("%q does not end in /dev, /staging or /prod", args[0]).withHint("Name a project like shop/dev.")
			}
			body, err := settings.body("tags")
			if err != nil {
				return err
			}
			body["app_key"], body["env"] = strings.ToLower(key), env
			if settings.name == "" {
				body["name"] = key
			}
			if allowCurrent {
				current, err := a.currentRanges(ctx)
				if err != nil {
					return err
				}
				allowed = append(allowed, current...)
			}
			rules := []client.Fields{}
			for _, cidr := range allowed {
				rules = append(rules, client.Fields{"cidr": cidr})
			}
			body["network_rules"] = rules
			project, err := perform[client.Project](ctx, a, http.MethodPost, client.Path("projects"), body, "projects", "Creating "+key+"/"+env)
			if err != nil {
				return err
			}
			return a.out.Result(project, func() {
				a.out.Done("Created %s.", project.FullName())
				a.out.Hint("Make it the current project with `axm projects use %s`.", project.FullName())
				if len(rules) == 0 && project.NetworkMode == "restricted" {
					a.out.Hint("No address may connect yet. Let yours in with `axm network allow --current -p %s`.", project.FullName())
				}
			})
		}),
	}
	settings.addFlags(cmd)
	enumFlag(cmd, &settings.hosting, "hosting", "whether main is a database in a cluster or a server of its own, for good", hostings()...)
	cmd.Flags().IntVar(&settings.version, "postgres-version", 0, "the `major` version of PostgreSQL, for good")
	cmd.Flags().StringArrayVar(&allowed, "allow", nil, "an `address` or range that may connect; repeatable")
	cmd.Flags().BoolVar(&allowCurrent, "allow-current", false, "let this machine's address connect")
	return cmd
}

func (a *app) projectsUpdateCommand() *cobra.Command {
	var settings projectSettings
	cmd := &cobra.Command{
		Use:   "update [PROJECT]",
		Short: "Change a project's settings",
		Example: `  axm projects update --pool-size 40 --tag team=payments
  axm projects update --sleep-after 1h --main-sleeps=false`,
		Args: arguments(0, 1), ValidArgsFunction: firstArgument(a.completeProjects),
		RunE: a.onNamedProject(func(ctx context.Context, project client.Project) error {
			body, err := settings.body("tag_changes")
			if err != nil {
				return err
			}
			if len(body) == 0 {
				return usagef("no setting is given").withHint("See `axm projects update --help`.")
			}
			if days := settings.historyDays; body["history_days"] != nil && days >= 0 && days < project.HistoryDays {
				if err := a.confirm(ctx, project.FullName(), "discard the history of %s that is older than %s, for good", project.FullName(), render.Count(days, "day")); err != nil {
					return err
				}
			}
			if project, err = client.Patch[client.Project](ctx, a.api, client.Path("projects", project.ID), body); err != nil {
				return err
			}
			return a.out.Changed(project, "Updated %s.", project.FullName())
		}),
	}
	settings.addFlags(cmd)
	cmd.Flags().StringArrayVar(&settings.untags, "untag", nil, "remove the tag `KEY`; repeatable")
	cmd.Flags().StringArrayVar(&settings.addedTables, "add-copy-table", nil, "add a `SCHEMA.TABLE` to the copied tables; repeatable")
	cmd.Flags().StringArrayVar(&settings.removedTables, "remove-copy-table", nil, "take a `SCHEMA.TABLE` off the copied tables; repeatable")
	cmd.MarkFlagsMutuallyExclusive("copy-table", "add-copy-table")
	cmd.MarkFlagsMutuallyExclusive("copy-table", "remove-copy-table")
	return cmd
}
