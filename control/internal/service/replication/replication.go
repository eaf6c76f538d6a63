// Package replication holds the rules of a dedicated branch's publications and replication slots.
package replication

import (
	"axiomdb/control/internal/access"
	"axiomdb/control/internal/branchdb"
	"axiomdb/internal/catalog/db"
)

// Service holds the rules of logical replication.
type Service struct {
	Queries *db.Queries
	Guard   *access.Guard
	Dialer  *branchdb.Dialer
}
