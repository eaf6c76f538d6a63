package control_test

// signInRows are the table's rows for single sign-on.
func signInRows(*platform, cast) []routeRow {
	// No token of the cast came from single sign-on. e2e/signin has those that do.
	return []routeRow{
		{"claimLogin", "", "", func(as client) reply { return as.inConsole().patch("/v1/sign-on/logins", object{"id": "lgn_a"}) }},
		{"decideLogin", "", "", func(as client) reply {
			return as.inConsole().patch("/v1/sign-on/logins/lgn_a", object{"approve": true})
		}},
	}
}
