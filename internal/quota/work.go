package quota

import "strings"

// Work is what SQL does to the size of a database, judged by the first word of each statement.
type Work uint8

// The kinds of work. The zero Work is for SQL that could not be read, too.
const (
	MayGrow  Work = iota
	Reads         // one query, which still writes if its transaction lets it
	Controls      // only transactions and settings
	Frees         // at least one statement that frees space, and otherwise Controls
)

// WorkOf judges a text whose statements begin with these words.
func WorkOf(verbs []string) Work {
	work := Controls
	for _, verb := range verbs {
		switch strings.ToLower(verb) {
		case "drop", "truncate", "delete", "vacuum":
			work = Frees
		case "begin", "start", "commit", "end", "rollback", "abort", "savepoint", "release", "set", "reset", "show", "deallocate", "discard":
		case "select", "table", "values":
			if len(verbs) == 1 {
				return Reads
			}
			return MayGrow
		default:
			return MayGrow
		}
	}
	return work
}
