package recovery

import (
	"errors"
	"fmt"
	"slices"

	"axiomdb/internal/catalog/catalogbackup"
)

// Choices say, by a cluster's name, where it is now: at a URL, or as one of these words has it.
type Choices map[string]string

// The choices that are not URLs.
const (
	Same     = "same"     // It is where the catalog says.
	Skip     = "skip"     // It is down, and will be back.
	Embedded = "embedded" // For a default cluster that was an existing server.
)

// DefaultCluster is the name by which Choices know the cluster of --cluster-url.
const DefaultCluster = "default"

func (c Choices) skipped() (names []string) {
	for name, choice := range c {
		if choice == Skip {
			names = append(names, name)
		}
	}
	return names
}

func (c Choices) checkSpare() error {
	for name, choice := range c {
		if choice == Same {
			return fmt.Errorf("a rehearsal must not use the real cluster %.80q, where it would change and delete branches: give the URL of an empty server, or skip", name)
		}
	}
	return nil
}

// cover wants a choice for each cluster, so that a restore never reaches one without being told to.
func (c Choices) cover(label catalogbackup.Label, clusterURL string) (problems error) {
	for _, name := range label.Clusters {
		if c[name] == "" {
			problems = errors.Join(problems, fmt.Errorf(
				"say where the cluster %s is: --cluster %[1]s=same if it has survived, --cluster %[1]s=URL for a new server, or --cluster %[1]s=skip while it is down", name))
		}
	}
	if label.ExternalDefault && clusterURL == "" && c[DefaultCluster] != Embedded {
		problems = errors.Join(problems, errors.New(
			"the default cluster was an existing server: give --cluster-url, or --cluster default=embedded to rebuild its branches in the data folder"))
	}
	return errors.Join(problems, c.within(label.Clusters))
}

func (c Choices) within(names []string) error {
	for name := range c {
		if name != DefaultCluster && !slices.Contains(names, name) {
			return fmt.Errorf("--cluster: the catalog has no cluster %.80q, only %s", name, someOf(append([]string{DefaultCluster}, names...)))
		}
	}
	return nil
}
