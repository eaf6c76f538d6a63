package command

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/config"
	"axiomdb/cmd/axm/internal/render"
)

type cluster struct {
	client.Original
	ID              string   `json:"id"`
	Name            string   `json:"name"`
	AcceptsProjects bool     `json:"accepts_projects"`
	Hosts           []string `json:"hosts"`
	AdminRole       string   `json:"admin_role"`
	SSLMode         string   `json:"sslmode"`
	Health          struct {
		Status      string    `json:"status"`
		Error       string    `json:"error"`
		Version     string    `json:"version"`
		PrimaryHost string    `json:"primary_host"`
		CheckedAt   time.Time `json:"checked_at"`
	} `json:"health"`
	Load struct {
		Projects       int   `json:"projects"`
		Branches       int   `json:"branches"`
		StorageBytes   int64 `json:"storage_bytes"`
		Connections    int   `json:"connections"`
		MaxConnections int   `json:"max_connections"`
	} `json:"load"`
	Warnings []struct {
		Message string `json:"message"`
	} `json:"warnings"`
}

func (c cluster) path() string { return client.Path("clusters", c.ID) }

func (c cluster) connections() string {
	if c.Health.Status != "healthy" {
		return ""
	}
	return fmt.Sprintf("%d/%d", c.Load.Connections, c.Load.MaxConnections)
}

func (a *app) clustersCommand() *cobra.Command {
	return group("clusters", "Register the PostgreSQL clusters that hold projects, as an admin", []string{"cluster"},
		a.clustersAddCommand(), a.clustersListCommand(), a.clustersGetCommand(),
		a.clustersAcceptCommand("open", "Let a cluster get new projects", true, "%s accepts new projects."),
		a.clustersAcceptCommand("close", "Keep new projects off a cluster", false, "%s gets no new projects. Those that it has work as before."),
		a.clustersUpdateCommand(), a.clustersRemoveCommand())
}

// onCluster makes a command whose argument is a cluster's name or id.
func (a *app) onCluster(verb, short string, run func(context.Context, cluster) error) *cobra.Command {
	return &cobra.Command{
		Use: verb + " CLUSTER", Short: short, Args: arguments(1, 1),
		RunE: a.online(func(ctx context.Context, args []string) error {
			all, err := client.List[cluster](ctx, a.api, client.Path("clusters"), nil)
			if err != nil {
				return err
			}
			all = slices.DeleteFunc(all, func(c cluster) bool { return c.ID != args[0] && !strings.EqualFold(c.Name, args[0]) })
			found, err := theOne(all, "cluster "+args[0], "axm clusters list")
			if err != nil {
				return err
			}
			return run(ctx, found)
		}),
	}
}

// setAddress reads the CA first, so that nobody types a URL only to learn of a wrong file.
func (a *app) setAddress(ctx context.Context, body client.Fields, caFile string, withURL bool) error {
	if caFile != "" {
		certificates, err := config.ReadCA(caFile)
		if errors.Is(err, config.ErrNoCertificate) {
			return usagef("%s holds no PEM certificate: give that of the CA that signed the PostgreSQL servers' own", caFile)
		}
		if err != nil {
			return usagef("%w", err)
		}
		body["ca_certificate"] = string(certificates)
	}
	if !withURL {
		return nil
	}
	url, err := a.readSecret(ctx, "Paste the URL of the cluster's admin role: ")
	if body["url"] = strings.TrimSpace(url); err == nil && body["url"] == "" {
		return usagef("standard input holds no URL").withHint("Pipe in one such as postgresql://admin:PASSWORD@pg2.internal/postgres.")
	}
	return err
}

// reportCluster prints the result of a change, with what stays off on the cluster.
func (a *app) reportCluster(c cluster, done string) error {
	return a.out.Result(c, func() {
		a.out.Done(done, c.Name)
		a.warnAbout(c)
	})
}

func (a *app) warnAbout(c cluster) {
	for _, warning := range c.Warnings {
		a.out.Warn("%s", warning.Message)
	}
}

const clusterCAUsage = "a PEM `file` with the CA that signed the servers' certificates"

func (a *app) clustersAddCommand() *cobra.Command {
	var (
		caFile string
		closed bool
	)
	cmd := &cobra.Command{
		Use: "add NAME", Aliases: []string{"create", "register"},
		Short: "Register a cluster, whose URL is asked for or read from standard input",
		Long: `Register a cluster. Its URL is asked for, or read from standard input, since other
users can see a command line:

  postgresql://admin:PASSWORD@pg1.internal,pg2.internal/postgres

The role needs CREATEDB and CREATEROLE. Remote hosts are reached over verified TLS.`,
		Args: arguments(1, 1),
		RunE: a.online(func(ctx context.Context, args []string) error {
			body := client.Fields{"name": strings.ToLower(args[0]), "accepts_projects": !closed}
			if err := a.setAddress(ctx, body, caFile, true); err != nil {
				return err
			}
			added, err := client.Post[cluster](ctx, a.api, client.Path("clusters"), body)
			if err != nil {
				return err
			}
			return a.reportCluster(added, "Registered %s.")
		}),
	}
	cmd.Flags().StringVar(&caFile, "ca", "", clusterCAUsage)
	cmd.Flags().BoolVar(&closed, "closed", false, "give it no projects until it is opened")
	return cmd
}

func (a *app) clustersListCommand() *cobra.Command {
	return &cobra.Command{
		Use: "list", Aliases: []string{"ls"}, Short: "List the clusters with their health and load", Args: arguments(0, 0),
		RunE: a.online(func(ctx context.Context, _ []string) error {
			all, err := client.List[cluster](ctx, a.api, client.Path("clusters"), nil)
			if err != nil {
				return err
			}
			header := []string{"NAME", "HEALTH", "OPEN", "VERSION", "PROJECTS", "BRANCHES", "STORAGE", "CONNECTIONS", "ID"}
			err = render.List(a.out, all, "There are no clusters.", header, func(c cluster) render.Row {
				return render.Row{
					render.Name(c.Name), render.Status(c.Health.Status), yesOrNo(c.AcceptsProjects), c.Health.Version,
					c.Load.Projects, c.Load.Branches, render.Bytes(c.Load.StorageBytes), c.connections(), render.ID(c.ID),
				}
			})
			for _, c := range all {
				if c.Health.Error != "" && !a.out.JSON {
					a.out.Warn("%s", c.Health.Error)
				}
			}
			return err
		}),
	}
}

func (a *app) clustersGetCommand() *cobra.Command {
	return a.onCluster("get", "Show a cluster, and what stays off there", func(ctx context.Context, c cluster) error {
		c, err := client.Get[cluster](ctx, a.api, c.path())
		if err != nil {
			return err
		}
		return a.out.Result(c, func() {
			a.out.Details(
				render.Row{"Cluster", render.Name(c.Name)}, render.Row{"ID", render.ID(c.ID)}, render.Row{"Open", yesOrNo(c.AcceptsProjects)},
				render.Row{"Health", render.Status(c.Health.Status)}, render.Row{"Error", c.Health.Error}, render.Row{"Checked", render.Time(c.Health.CheckedAt)},
				render.Row{"Hosts", strings.Join(c.Hosts, ", ")}, render.Row{"Primary", c.Health.PrimaryHost}, render.Row{"Version", c.Health.Version},
				render.Row{"Admin role", c.AdminRole}, render.Row{"sslmode", c.SSLMode},
				render.Row{"Projects", c.Load.Projects}, render.Row{"Branches", c.Load.Branches},
				render.Row{"Storage", render.Bytes(c.Load.StorageBytes)}, render.Row{"Connections", c.connections()},
			)
			a.warnAbout(c)
		})
	})
}

func (a *app) patchCluster(ctx context.Context, c cluster, body client.Fields, done string) error {
	c, err := client.Patch[cluster](ctx, a.api, c.path(), body)
	if err != nil {
		return err
	}
	return a.reportCluster(c, done)
}

func (a *app) clustersAcceptCommand(verb, short string, accepts bool, done string) *cobra.Command {
	return a.onCluster(verb, short, func(ctx context.Context, c cluster) error {
		return a.patchCluster(ctx, c, client.Fields{"accepts_projects": accepts}, done)
	})
}

func (a *app) clustersUpdateCommand() *cobra.Command {
	var (
		caFile           string
		newURL, systemCA bool
	)
	cmd := a.onCluster("update", "Change a cluster's password, hosts or CA", func(ctx context.Context, c cluster) error {
		body := client.Fields{}
		if systemCA {
			body["ca_certificate"] = ""
		}
		if err := a.setAddress(ctx, body, caFile, newURL); err != nil {
			return err
		}
		return a.patchCluster(ctx, c, body, "Updated %s.")
	})
	cmd.Flags().BoolVar(&newURL, "new-url", false, "ask for a new URL, or read it from standard input")
	cmd.Flags().StringVar(&caFile, "ca", "", clusterCAUsage)
	cmd.Flags().BoolVar(&systemCA, "system-ca", false, "trust the system's authorities, and no longer a CA of your own")
	cmd.MarkFlagsMutuallyExclusive("ca", "system-ca")
	requireOneOf(cmd, "new-url", "ca", "system-ca")
	return cmd
}

func (a *app) clustersRemoveCommand() *cobra.Command {
	cmd := a.onCluster("remove", "Remove a cluster that holds no project", func(ctx context.Context, c cluster) error {
		if err := a.confirm(ctx, c.Name, "forget the cluster %s and its password", c.Name); err != nil {
			return err
		}
		c, err := client.Delete[cluster](ctx, a.api, c.path())
		if err != nil {
			return err
		}
		return a.out.Changed(c, "Removed %s. Its server was not touched.", c.Name)
	})
	cmd.Aliases = []string{"rm", "delete"}
	return cmd
}
