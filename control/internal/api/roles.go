package api

import "axiomdb/control/internal/service/dbroles"

func roleRoutes(s *dbroles.Service) routes {
	return routes{
		"listRoles": {serve: withIDAndInput(s.ListRoles, sendOK)},
		"addRole":   {serve: withIDAndInput(s.AddRole, awaitCreated), replay: withIDAndInput(s.ReplayRole, awaitCreated)},
		"dropRole":  {serve: withIDAnd("name", s.DropRole, awaitOK)},
	}
}
