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
		freeBytes, sizeBytes, err := diskspace.Of(folder)
		if err != nil {
			return "", err
		}
		free, size := float64(freeBytes), float64(sizeBytes)
		if !isLow(free, size, ongoing) {
			return "", nil
		}
		return fmt.Sprintf("the file system of %q has %.2f GiB free of %.2f GiB: add space, because PostgreSQL stops when it is full",
			folder, free/gibibyte, size/gibibyte), nil
	}
}

func isLow(free, size float64, ongoing bool) bool {
	threshold := min(size/10, ampleSpace)
	if ongoing {
		threshold *= 1.25 // Free space that hovers at the threshold is one episode.
	}
	return free < threshold
}
