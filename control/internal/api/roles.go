package api

import "axiomdb/control/internal/service/dbroles"

func roleRoutes(*dbroles.Service) routes { return routes{} }
