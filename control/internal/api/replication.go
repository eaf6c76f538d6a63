package api

import "axiomdb/control/internal/service/replication"

func replicationRoutes(s *replication.Service) routes {
	return routes{
		"listPublications":     {serve: withIDAndInput(s.ListPublications, runCall)},
		"createPublication":    {serve: withIDAndInput(s.CreatePublication, awaitCreated), replay: withIDAndInput(s.ReplayPublication, awaitCreated)},
		"dropPublication":      {serve: withIDAnd("name", s.DropPublication, awaitOK)},
		"listReplicationSlots": {serve: withIDAndInput(s.ListSlots, runCall)},
		"dropReplicationSlot":  {serve: withIDAnd("name", s.DropSlot, awaitOK)},
	}
}
