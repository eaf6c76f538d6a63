package notify

import (
	"context"
	"fmt"

	"axiomdb/internal/diskspace"
)

const (
	gibibyte = 1 << 30

	// A disk is low under a tenth of its size, but never with this much free.
	ampleSpace = 10 * gibibyte
)

// LowDisk checks the file system that holds a folder.
func LowDisk(folder string) Check {
	return func(_ context.Context, ongoing bool) (string, error) {
		space, err := diskspace.Of(folder)
		if err != nil {
			return "", err
		}
		free, size := float64(space.Free), float64(space.Size)
		if !isLow(free, size, ongoing) {
			return "", nil
		}
		return fmt.Sprintf("the file system of %q has %.2f GiB free of %.2f GiB: add space, before backups and writers are stopped",
			folder, free/gibibyte, size/gibibyte), nil
	}
}

func isLow(free, size float64, ongoing bool) bool {
	// On a small disk, a tenth would be too late to warn of what stops first.
	threshold := max(min(size/10, ampleSpace), float64(diskspace.Space{Size: int64(size)}.Reserve(diskspace.OptionalWork)))
	if ongoing {
		threshold *= 1.25 // Free space that hovers at the threshold is one episode.
	}
	return free < threshold
}
