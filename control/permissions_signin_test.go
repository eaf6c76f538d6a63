package control_test

// signInRows are the table's rows for single sign-on.
func signInRows(*platform, cast) []routeRow { return nil }
