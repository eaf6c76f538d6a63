package notify

import (
	"context"
	"fmt"
	"time"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/alerts"
)

// HostsInterval is longer than a host takes to report again after an outage of the catalog, and than a server takes to restart.
const HostsInterval = 10 * time.Second

const hostEpisodes = "hosts: "

// WatchHosts returns a pass that raises one alert for each host that has stopped working, and for each server that
// does not start. Two passes in a row must find it so. Any worker can tell, so a host that is gone is reported by another.
func (n *Notifier) WatchHosts() func(context.Context) error {
	var last map[string]alerts.Alert
	return func(ctx context.Context) error {
		before := last
		var err error
		if last, err = n.troubleOnHosts(ctx); err != nil {
			return err
		}
		ongoing := []string{}
		for episode, alert := range last {
			ongoing = append(ongoing, episode)
			if _, again := before[episode]; !again {
				continue
			}
			err := catalog.InTx(ctx, n.pool, func(tx catalog.Tx) error {
				if first, err := tx.BeginAlertEpisode(ctx, episode); err != nil || first == 0 {
					return err
				}
				return alerts.Raise(ctx, tx, alert)
			})
			if err != nil {
				return err
			}
		}
		return n.queries.EndAlertEpisodesBut(ctx, hostEpisodes, ongoing)
	}
}

// troubleOnHosts returns the alerts that are due, by episode.
func (n *Notifier) troubleOnHosts(ctx context.Context) (map[string]alerts.Alert, error) {
	hosts, err := n.queries.ListHostsInTrouble(ctx)
	if err != nil {
		return nil, err
	}
	branches, err := n.queries.ListBranchesWithFailedServers(ctx)
	if err != nil {
		return nil, err
	}
	found := map[string]alerts.Alert{}
	for _, host := range hosts {
		message := fmt.Sprintf("host %s does not work: %s", host.Name, host.Error)
		if host.Error == "" {
			message = fmt.Sprintf("host %s has not reported since %s: start its worker, or restore the host", host.Name, host.CheckedAt.UTC().Format(time.RFC3339))
		}
		found[hostEpisodes+host.ID] = alerts.Alert{Kind: alerts.ClusterDown, Message: message}
	}
	for _, b := range branches {
		found[hostEpisodes+b.ServerID] = alerts.Alert{Kind: alerts.BranchFailed, ProjectID: &b.ProjectID, BranchID: &b.ID, Message: fmt.Sprintf(
			"the server of branch %s does not start: look for %s in its host's log, or restore a backup", b.Slug, b.ServerID)}
	}
	return found, nil
}
