package platform

import (
	"context"
	"fmt"
	"os"

	"axiomdb/cmd/internal/metering"
	"axiomdb/cmd/internal/routes"
	"axiomdb/internal/catalog/fleet"
	"axiomdb/proxy"
)

// prepareGateway starts all of it but the listeners, so that it stays among its peers while it drains.
func (p *Platform) prepareGateway(ctx context.Context) error {
	logger := p.config.Logger.With("part", "gateway")
	directory, err := routes.Open(ctx, routes.Config{
		Catalog:    p.databases.catalog,
		Key:        p.key,
		ClusterURL: p.databases.clusterURL,
		Dir:        p.dir.Path(),
		Host:       p.host,
		Logger:     logger,
	})
	if err != nil {
		return fmt.Errorf("load the gateway's routes: %w", err)
	}
	p.life.runBriefly("route follower", directory.Run)

	member, err := fleet.Join(ctx, p.databases.catalog, p.key, p.home(), logger)
	if err != nil {
		return err
	}
	p.gateway = proxy.New(proxy.Config{
		Directory: directory, Certificate: p.certificates.Certificate, TrustedProxies: p.config.TrustedProxies, Peers: member, Logger: logger,
	})
	p.life.run("link to the other gateways", func(ctx context.Context) error { return member.Run(ctx, gatewayClients{p.gateway}) })
	if err := p.metrics.Register(p.gateway); err != nil {
		return fmt.Errorf("register the gateway's meters: %w", err)
	}
	p.life.run("meter reporter", metering.NewReporter(p.databases.catalog, p.gateway.Usage, logger).Run)
	p.life.run("password reporter", metering.NewPasswordReporter(p.databases.catalog, p.gateway.TakePasswordUses, logger).Run)
	return nil
}

func (p *Platform) home() fleet.Home {
	host, _ := os.Hostname() // Without one, the folder must do.
	return fleet.Home{Name: fmt.Sprintf("%+q", host+":"+p.dir.Path()), Vacant: p.chain == nil || !p.chain.HasPredecessor()}
}

func (p *Platform) startGateway(context.Context) error {
	p.servingGateway.Store(p.gateway)
	p.life.run("gateway", func(ctx context.Context) error {
		return p.gateway.Serve(ctx, p.listeners[directListener], p.listeners[pooledListener])
	})
	return nil
}

// gatewayClients shows the API servers the clients of this process's gateway.
type gatewayClients struct{ *proxy.Gateway }

func (g gatewayClients) Connections(projectID, branchID string) (connections []fleet.Connection) {
	for _, connection := range g.Gateway.Connections(projectID, branchID) {
		connections = append(connections, fleet.Connection(connection))
	}
	return connections
}
