package command

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/render"
)

type host struct {
	client.Original
	ID              string `json:"id"`
	Name            string `json:"name"`
	Embedded        bool   `json:"embedded"`
	AcceptsProjects bool   `json:"accepts_projects"`
	Address         string `json:"address"`
	FreeBytes       int64  `json:"free_bytes"`
	SizeBytes       int64  `json:"size_bytes"`
	MemoryBytes     int64  `json:"memory_bytes"`
	MemoryUsedBytes int64  `json:"memory_used_bytes"`
	Versions        []int  `json:"versions"`
	CopyOnWrite     bool   `json:"copy_on_write"`
	Health          struct {
		Status    string    `json:"status"`
		Error     string    `json:"error"`
		CheckedAt time.Time `json:"checked_at"`
	} `json:"health"`
	Load struct {
		Projects int `json:"projects"`
		Branches int `json:"branches"`
		Running  int `json:"running"`
	} `json:"load"`
}

func (h host) path() string { return client.Path("hosts", h.ID) }

func (h host) versions() string {
	var texts []string
	for _, version := range h.Versions {
		texts = append(texts, fmt.Sprint(version))
	}
	return strings.Join(texts, ",")
}

func (a *app) hosts(ctx context.Context) ([]host, error) {
	return client.List[host](ctx, a.api, client.Path("hosts"), nil)
}

func (a *app) hostsCommand() *cobra.Command {
	list := &cobra.Command{
		Use: "list", Aliases: []string{"ls"}, Short: "List the hosts with their health, free space and versions", Args: arguments(0, 0),
		RunE: a.online(a.listHosts),
	}
	cmd := group("hosts", "List, open and close the hosts of dedicated branches, as an admin", []string{"host"},
		list, a.onHost("get", "Show a host", a.showHost),
		a.hostsAcceptCommand("open", "Let a host get new projects", true, "%s accepts new projects."),
		a.hostsAcceptCommand("close", "Keep new projects off a host", false, "%s gets no new projects. Those that it has work as before."),
		a.hostsRemoveCommand())
	cmd.Long = `List, open and close the hosts of dedicated branches, as an admin. Without a command, list them.

A host is axiomd serve with its embedded cluster, or a worker with --host-dir. Each registers itself.`
	cmd.RunE = list.RunE
	return cmd
}

// onHost makes a command whose argument is a host's name or id.
func (a *app) onHost(verb, short string, run func(context.Context, host) error) *cobra.Command {
	return &cobra.Command{
		Use: verb + " HOST", Short: short, Args: arguments(1, 1), ValidArgsFunction: firstArgument(a.completeHosts),
		RunE: a.online(func(ctx context.Context, args []string) error {
			all, err := a.hosts(ctx)
			if err != nil {
				return err
			}
			all = slices.DeleteFunc(all, func(h host) bool { return h.ID != args[0] && !strings.EqualFold(h.Name, args[0]) })
			found, err := theOne(all, "host "+args[0], "axm hosts list")
			if err != nil {
				return err
			}
			return run(ctx, found)
		}),
	}
}

func (a *app) completeHosts(cmd *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
	return a.offer(cmd, typed, func(ctx context.Context) (found []string) {
		all, _ := a.hosts(ctx)
		for _, h := range all {
			found = append(found, h.Name)
		}
		return found
	})
}

func (a *app) listHosts(ctx context.Context, _ []string) error {
	all, err := a.hosts(ctx)
	if err != nil {
		return err
	}
	header := []string{"NAME", "HEALTH", "OPEN", "VERSIONS", "FREE", "COPY ON WRITE", "BRANCHES", "RUNNING", "ID"}
	err = render.List(a.out, all, "There are no hosts. Start a worker with --host-dir to make it one.", header, func(h host) render.Row {
		return render.Row{
			render.Name(h.Name), render.Status(h.Health.Status), yesOrNo(h.AcceptsProjects), h.versions(), render.Bytes(h.FreeBytes),
			yesOrNo(h.CopyOnWrite), h.Load.Branches, h.Load.Running, render.ID(h.ID),
		}
	})
	if !a.out.JSON {
		a.warnOfHosts(all)
	}
	return err
}

func (a *app) warnOfHosts(all []host) {
	for _, h := range all {
		if h.Health.Status == "unknown" {
			a.out.Warn("host %s last reported %s: see whether its worker runs", h.Name, render.Time(h.Health.CheckedAt).Text)
		} else if h.Health.Error != "" {
			a.out.Warn("host %s: %s", h.Name, h.Health.Error)
		}
	}
}

func (a *app) showHost(ctx context.Context, h host) error {
	h, err := client.Get[host](ctx, a.api, h.path())
	if err != nil {
		return err
	}
	return a.out.Result(h, func() {
		a.out.Details([]render.Row{
			{"Host", render.Name(h.Name)},
			{"ID", render.ID(h.ID)},
			{"Embedded", yesOrNo(h.Embedded)},
			{"Open", yesOrNo(h.AcceptsProjects)},
			{"Health", render.Status(h.Health.Status)},
			{"Error", h.Health.Error},
			{"Checked", render.Time(h.Health.CheckedAt)},
			{"Address", h.Address},
			{"Versions", h.versions()},
			{"Copy on write", yesOrNo(h.CopyOnWrite)},
			{"Free space", render.Size(h.FreeBytes) + " of " + render.Size(h.SizeBytes)},
			{"Memory in use", render.Size(h.MemoryUsedBytes) + " of " + render.Size(h.MemoryBytes)},
			{"Projects", h.Load.Projects},
			{"Branches", h.Load.Branches},
			{"Running", h.Load.Running},
		}...)
	})
}

func (a *app) hostsAcceptCommand(verb, short string, accepts bool, done string) *cobra.Command {
	return a.onHost(verb, short, func(ctx context.Context, h host) error {
		h, err := client.Patch[host](ctx, a.api, h.path(), client.Fields{"accepts_projects": accepts})
		if err != nil {
			return err
		}
		return a.out.Result(h, func() {
			a.out.Done(done, h.Name)
			if h.Embedded {
				a.out.Hint("The cluster default opens and closes with it.")
			}
		})
	})
}

func (a *app) hostsRemoveCommand() *cobra.Command {
	cmd := a.onHost("remove", "Remove a host that holds no branch", func(ctx context.Context, h host) error {
		if err := a.confirm(ctx, h.Name, "forget the host %s, and make shared the new branches that would have gone there", h.Name); err != nil {
			return err
		}
		h, err := client.Delete[host](ctx, a.api, h.path())
		if err != nil {
			return err
		}
		return a.out.Changed(h, "Removed %s.", h.Name)
	})
	cmd.Aliases = []string{"rm", "delete"}
	return cmd
}
