package platform

import (
	"context"
	"fmt"

	"axiomdb/control"
	"axiomdb/internal/metering"
	"axiomdb/internal/routes"
	"axiomdb/proxy"
)

// prepareGateway starts all of it but the listeners, so that the API can be given its clients.
func (p *Platform) prepareGateway(ctx context.Context) error {
	logger := p.config.Logger.With("part", "gateway")
	directory, err := routes.Open(ctx, routes.Config{
		Catalog:    p.databases.catalog,
		Key:        p.key,
		ClusterURL: p.databases.clusterURL,
		Dir:        p.dir.Path(),
		Logger:     logger,
	})
	if err != nil {
		return fmt.Errorf("load the gateway's routes: %w", err)
	}
	p.life.run("route follower", directory.Run)

	p.gateway = proxy.New(proxy.Config{Directory: directory, Certificate: p.certificates.Certificate, Logger: logger})
	if err := p.metrics.Register(p.gateway); err != nil {
		return fmt.Errorf("register the gateway's meters: %w", err)
	}
	p.life.run("meter reporter", metering.NewReporter(p.databases.catalog, p.gateway.Usage, logger).Run)
	return nil
}

func (p *Platform) startGateway(context.Context) error {
	p.life.run("gateway", func(ctx context.Context) error {
		return p.gateway.Serve(ctx, p.listeners[directListener], p.listeners[pooledListener])
	})
	return nil
}

func (p *Platform) ownClients() control.Gateway {
	if p.gateway == nil {
		return nil
	}
	return gatewayClients{p.gateway}
}

// gatewayClients shows the API the clients of this process's gateway.
type gatewayClients struct{ *proxy.Gateway }

func (g gatewayClients) Connections(projectID, branchID string) (connections []control.Connection) {
	for _, connection := range g.Gateway.Connections(projectID, branchID) {
		connections = append(connections, control.Connection(connection))
	}
	return connections
}
