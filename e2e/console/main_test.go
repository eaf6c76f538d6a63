// Package console tests the web console in headless Chromium, against the built server.
//
// AXIOMDB_TEST_CHROMIUM names the browser's program. With AXIOMDB_TEST_SCREENSHOTS set to a
// folder, the tests save pictures of the pages there.
package console

import (
	"testing"

	"axiomdb/e2e/harness"
)

func TestMain(m *testing.M) { harness.Main(m, closeBrowser) }
