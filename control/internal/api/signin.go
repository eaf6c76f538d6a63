package api

import "axiomdb/control/internal/service/signin"

func signInRoutes(*signin.Service) routes { return routes{} }
