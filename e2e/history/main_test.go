// Package history tests going back in time through the built programs.
package history

import (
	"testing"

	"axiomdb/e2e/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
