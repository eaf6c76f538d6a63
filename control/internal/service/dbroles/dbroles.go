// Package dbroles holds the rules of the database roles that a team adds to a dedicated branch.
package dbroles

import (
	"axiomdb/control/internal/access"
	"axiomdb/control/internal/branchdb"
	"axiomdb/control/internal/paging"
	"axiomdb/control/internal/service/credentials"
	"axiomdb/internal/catalog/db"
)

// Service holds the rules of database roles.
type Service struct {
	Queries     *db.Queries
	Guard       *access.Guard
	Cursors     *paging.Cursors
	Dialer      *branchdb.Dialer
	Credentials *credentials.Service
}
