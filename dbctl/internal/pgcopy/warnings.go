package pgcopy

import (
	"fmt"
	"slices"
)

const maxWarnings = 100

// warnings are written for the user. Names in them are formatted with %q, since a
// name can hold control characters.
type warnings []string

func (w *warnings) addf(format string, args ...any) { *w = append(*w, fmt.Sprintf(format, args...)) }

func (w *warnings) addOncef(format string, args ...any) {
	if note := fmt.Sprintf(format, args...); !slices.Contains(*w, note) {
		*w = append(*w, note)
	}
}

func (w *warnings) list() []string {
	all := *w
	if len(all) <= maxWarnings {
		return all
	}
	return append(all[:maxWarnings:maxWarnings], fmt.Sprintf("%d more warnings are not shown", len(all)-maxWarnings))
}
