package command

import (
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/internal/duration"
)

func lifespans() []string { return []string{"7d", "1m", "6m", "1y", "forever"} }

// arguments checks their number against the command's Use. An empty one is refused: it is
// most likely an unset variable, and must not come to mean main or the current project.
func arguments(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		usage := cmd.Parent().CommandPath() + " " + cmd.Use
		switch {
		case len(args) < least:
			return fmt.Errorf("an argument is missing: %s", usage)
		case len(args) > most:
			return fmt.Errorf("too many arguments: %s", usage)
		case slices.Contains(args, ""):
			return fmt.Errorf("an argument is empty: %s", usage)
		}
		return nil
	}
}

// requireOneOf adds to a command's check of its arguments that one of these flags is given.
func requireOneOf(cmd *cobra.Command, flags ...string) {
	cmd.Args = cobra.MatchAll(cmd.Args, func(cmd *cobra.Command, _ []string) error {
		if slices.ContainsFunc(flags, cmd.Flags().Changed) {
			return nil
		}
		return fmt.Errorf("give --%s", strings.Join(flags, " or --"))
	})
}

// mayBeEmpty annotates a flag for which "" is a value.
const mayBeEmpty = "may-be-empty"

// refuseEmpty does for flags what arguments does.
func refuseEmpty(cmd *cobra.Command) (err error) {
	cmd.Flags().Visit(func(flag *pflag.Flag) {
		if _, allowed := flag.Annotations[mayBeEmpty]; !allowed && flag.Value.Type() == "string" && flag.Value.String() == "" {
			err = fmt.Errorf("--%s is empty", flag.Name)
		}
	})
	return err
}

// choose returns the choice that text spells, in any letter case and with - for _.
func choose(text string, choices []string) (string, error) {
	for _, choice := range choices {
		if strings.EqualFold(strings.ReplaceAll(text, "-", "_"), choice) {
			return choice, nil
		}
	}
	return "", fmt.Errorf("%q is not one of %s", text, strings.Join(choices, ", "))
}

// textValue is a flag whose text is checked, and brought into the API's form, as it is parsed.
type textValue struct {
	text  *string
	kind  string
	parse func(string) (string, error)
}

func (v textValue) String() string { return *v.text }
func (v textValue) Type() string   { return v.kind }

func (v textValue) Set(text string) (err error) {
	*v.text, err = v.parse(text)
	return err
}

func enumFlag(cmd *cobra.Command, into *string, name, usage string, choices ...string) {
	parse := func(text string) (string, error) { return choose(text, choices) }
	cmd.Flags().Var(textValue{into, "choice", parse}, name, usage+": "+strings.Join(choices, ", "))
	completeFlag(cmd, name, cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp))
}

// clearableFlag is a text flag that may be given as "".
func clearableFlag(cmd *cobra.Command, into *string, name, usage string) {
	cmd.Flags().StringVar(into, name, "", usage)
	cmd.Flag(name).Annotations = map[string][]string{mayBeEmpty: nil}
}

func durationFlag(cmd *cobra.Command, into *string, name, usage string) {
	cmd.Flags().Var(textValue{into, "duration", func(text string) (string, error) {
		text = strings.ToLower(text)
		_, err := duration.ParseStrict(text)
		return text, err
	}}, name, usage)
}

// period is the span of time that a list is about.
type period struct{ since, until string }

func (p *period) addFlags(cmd *cobra.Command) {
	timeFlag(cmd, &p.since, "since", "from this date, time, or duration ago such as 2h", ago)
	timeFlag(cmd, &p.until, "until", "up to this date, time, or duration ago", ago)
}

// expiry is when a branch ends, as flags say it.
type expiry struct{ lifespan, at string }

func (e *expiry) addFlags(cmd *cobra.Command) {
	enumFlag(cmd, &e.lifespan, "lifespan", "how long the branch lives (m is months; for others see --expires)", lifespans()...)
	timeFlag(cmd, &e.at, "expires", "when the branch expires: a date, a time, or a duration from now such as 2h", fromNow)
	cmd.MarkFlagsMutuallyExclusive("lifespan", "expires")
}

func (e expiry) addTo(body client.Fields) {
	setText(body, "lifespan", e.lifespan)
	setText(body, "expires_at", e.at)
}

// setText sets a field unless its value was left out.
func setText(body client.Fields, name, value string) {
	if value != "" {
		body[name] = value
	}
}

// filter makes a query from pairs of a name and a value, without those that were left out.
func filter(pairs ...string) url.Values {
	query := url.Values{}
	for pair := range slices.Chunk(pairs, 2) {
		if pair[1] != "" {
			query[pair[0]] = []string{pair[1]}
		}
	}
	return query
}

// assignments reads NAME=VALUE texts.
func assignments(texts []string) (map[string]string, error) {
	values := map[string]string{}
	for _, text := range texts {
		name, value, ok := strings.Cut(text, "=")
		if !ok || name == "" {
			return nil, usagef("%q is not NAME=VALUE", text)
		}
		if _, repeated := values[name]; repeated {
			return nil, usagef("%q is given twice", name)
		}
		values[name] = value
	}
	return values, nil
}

// describeAssignments is the inverse of assignments, on one line.
func describeAssignments(values map[string]string) string {
	var texts []string
	for _, name := range slices.Sorted(maps.Keys(values)) {
		texts = append(texts, name+"="+values[name])
	}
	return strings.Join(texts, ", ")
}
