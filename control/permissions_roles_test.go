package control_test

// roleRows are the table's rows for database roles and replication. The worker runs during them.
func roleRows(*platform, cast) []routeRow { return nil }
