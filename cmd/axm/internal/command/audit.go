package command

import (
	"cmp"
	"context"
	"encoding/json"
	"net/url"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/render"
)

type auditEvent struct {
	client.Original
	Event      string                     `json:"event"`
	ActorID    string                     `json:"actor_id"`
	ActorEmail string                     `json:"actor_email"`
	ActorIP    string                     `json:"actor_ip"`
	Timestamp  time.Time                  `json:"timestamp"`
	Metadata   map[string]json.RawMessage `json:"metadata"`
}

func (e auditEvent) details() string {
	values := map[string]string{}
	for key, raw := range e.Metadata {
		var text string
		if json.Unmarshal(raw, &text) != nil {
			text = string(raw)
		}
		if text != "" {
			values[key] = text
		}
	}
	// A narrow terminal cuts the end, so the branch comes first.
	slug := values["slug"]
	delete(values, "slug")
	if slug == "" {
		return describeAssignments(values)
	}
	return strings.TrimSuffix("slug="+slug+", "+describeAssignments(values), ", ")
}

// auditSearch is what flags say of the events to list.
type auditSearch struct {
	event, actor, branch string
	period
	platform bool
}

func (a *app) auditCommand() *cobra.Command {
	var (
		search auditSearch
		limit  uint32
	)
	cmd := &cobra.Command{
		Use:   "audit",
		Short: "List who did what in the project, newest first",
		Example: `  axm audit --event credentials_viewed --since 7d
  axm audit --branch add-coupons --actor dev@example.com`,
		Args: arguments(0, 0),
		RunE: a.online(func(ctx context.Context, _ []string) error {
			path, query, err := a.auditQuery(ctx, search)
			if err != nil {
				return err
			}
			events, more, err := client.ListFirst[auditEvent](ctx, a.api, path, query, int(limit))
			if err != nil {
				return err
			}
			err = render.List(a.out, events, "No events found.", []string{"TIME", "EVENT", "ACTOR", "FROM", "DETAILS"}, func(e auditEvent) render.Row {
				actor := cmp.Or(e.ActorEmail, e.ActorID)
				return render.Row{render.Time(e.Timestamp), render.Name(e.Event), render.Cell{Text: actor, Plain: actor, Whole: true}, e.ActorIP, e.details()}
			})
			if more {
				a.out.Hint("There are earlier events. Raise --limit, or pass 0 for all.")
			}
			return err
		}),
	}
	cmd.Flags().StringVar(&search.event, "event", "", "only this `event`, such as branch_created")
	cmd.Flags().StringVar(&search.actor, "actor", "", "only what was done by this `email`, this id, or system")
	a.branchFlag(cmd, &search.branch, "branch", "only those about this `branch`")
	search.addFlags(cmd)
	cmd.Flags().Uint32Var(&limit, "limit", 50, "the largest `number` of events; 0 for all")
	cmd.Flags().BoolVar(&search.platform, "platform", false, "the events of users and policy, as an admin; with --project ID, those of a purged project")
	return cmd
}

func (a *app) auditQuery(ctx context.Context, search auditSearch) (path string, query url.Values, err error) {
	path, project := client.Path("audit"), client.Project{}
	switch {
	case search.platform && (a.projectFlag == "" || projectIDPattern.MatchString(a.projectFlag)):
		project.ID = a.projectFlag
	default:
		if project, err = a.project(ctx, ""); err != nil {
			return "", nil, err
		}
		path = client.Path("projects", project.ID, "audit")
	}
	if search.branch != "" && !isBranchID(search.branch) {
		if project.ID == "" {
			return "", nil, usagef("the platform's events are about no branch")
		}
		branch, err := a.branchIn(ctx, project.ID, search.branch)
		if err != nil {
			return "", nil, err
		}
		search.branch = branch.ID
	}
	if strings.Contains(search.actor, "@") {
		if search.actor, err = a.actorID(ctx, project, search.actor); err != nil {
			return "", nil, err
		}
	}
	event := strings.ToUpper(strings.ReplaceAll(search.event, "-", "_"))
	query = filter("event", event, "actor_id", search.actor, "branch_id", search.branch, "since", search.since, "until", search.until)
	if path == client.Path("audit") && project.ID != "" {
		query.Set("project_id", project.ID)
	}
	return path, query, nil
}

// actorID looks among all users for an admin, and on the team for others.
func (a *app) actorID(ctx context.Context, project client.Project, email string) (string, error) {
	id, err := a.userID(ctx, email)
	if client.HasCode(err, "FORBIDDEN") && project.AppKey != "" {
		found, err := a.member(ctx, project, email)
		return found.UserID, err
	}
	return id, err
}
