// Package frameworks runs real migration tools and ORMs on the URLs that AxiomDB issues. Commands use
// the direct port. Clients use the pooled port in both modes, in transaction mode with 8 connections on 2 backends.
//
// Prisma's native engines are not on npm, so no test runs them. Prisma 6 migrates with its JavaScript engine,
// through an adapter that also makes the shadow database. Of Prisma 7, only generate and the client run.
package frameworks

import (
	"testing"

	"axiomdb/e2e/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
