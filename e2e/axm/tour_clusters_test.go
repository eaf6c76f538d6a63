package axm

import (
	"testing"

	"axiomdb/e2e/harness"
)

// The cluster stays closed, or it would get the projects of the other stops.
func tourClusters(t *testing.T, axm *harness.Axm) {
	url := harness.StartPostgres(t).URL("postgres")
	axm.Reading(" \n").Fails(t, 2, "holds no URL", "clusters", "add", "two")
	says(t, axm.Reading(url+"\r\n"), "clusters add Two --closed", "Registered two.")
	lists(t, axm, "clusters list", "default", "two")
	prints(t, axm, "clusters get two", `^Open\tno$`)
	says(t, axm.Reading(harness.WithParams(t, url, "connect_timeout=9")), "clusters update two --new-url", "Updated two.")
	prints(t, axm, "audit --platform", `\tCLUSTER_UPDATED\t.*url`)
	says(t, axm, "clusters close two", "two gets no new projects")
	says(t, axm, "clusters open default", "default accepts new projects")
	says(t, axm, "clusters remove two --yes", "Removed two.")
	lists(t, axm, "clusters list", "default")
}
