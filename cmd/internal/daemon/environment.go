package daemon

import (
	"fmt"
	"strings"

	"github.com/spf13/pflag"
)

// listSeparator parts the values of a repeatable flag in its environment variable. PostgreSQL's own lists use commas.
const listSeparator = ";"

// variableOnly annotates a flag whose value must never be an argument, which other users can see.
const variableOnly = "variable-only"

func variableOf(flag string) string {
	return "AXIOMDB_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// ApplyEnvironment gives each flag that the command line left out the value of its environment variable. An empty one counts as unset.
func ApplyEnvironment(flags *pflag.FlagSet, getenv func(string) string) (err error) {
	flags.VisitAll(func(flag *pflag.Flag) {
		if _, secret := flag.Annotations[variableOnly]; secret && flag.Changed {
			err = fmt.Errorf("--%s: other users can see a command line: set %s instead", flag.Name, variableOf(flag.Name))
		}
		text := getenv(variableOf(flag.Name))
		if err != nil || flag.Changed || flag.Name == "help" || flag.Name == "version" || text == "" {
			return
		}
		values := []string{text}
		if _, repeatable := flag.Value.(pflag.SliceValue); repeatable {
			values = strings.Split(strings.TrimSuffix(text, listSeparator), listSeparator)
		}
		for _, value := range values {
			if setErr := flags.Set(flag.Name, value); setErr != nil {
				err = fmt.Errorf("%s: %w", variableOf(flag.Name), setErr)
			}
		}
	})
	return err
}

// SettingError names both spellings, since either may be the one to correct.
func SettingError(flag string, cause error) error {
	return fmt.Errorf("--%s (%s): %w", flag, variableOf(flag), cause)
}
