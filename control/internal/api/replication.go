package api

import "axiomdb/control/internal/service/replication"

func replicationRoutes(*replication.Service) routes { return routes{} }
