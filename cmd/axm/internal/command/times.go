package command

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"axiomdb/internal/duration"
)

// The directions in which a time may be given as a distance from now.
const (
	ago     = -1
	fromNow = 1
)

func timeFlag(cmd *cobra.Command, into *string, name, usage string, direction int) {
	cmd.Flags().Var(textValue{into, "time", func(text string) (string, error) {
		instant, err := parseTime(text, direction, time.Now())
		return instant.UTC().Format(time.RFC3339Nano), err
	}}, name, usage)
}

// parseTime reads a time that names no zone in the zone of now.
func parseTime(text string, direction int, now time.Time) (time.Time, error) {
	text = strings.ToUpper(strings.TrimSpace(text))
	for _, layout := range []string{time.RFC3339, time.DateOnly} {
		if instant, err := time.ParseInLocation(layout, text, now.Location()); err == nil {
			return instant, nil
		}
	}
	if wall, ok := parseWall(text, time.DateTime, "2006-01-02 15:04", "2006-01-02T15:04:05", "2006-01-02T15:04"); ok {
		return onlyInstant(wall, instantsAt(wall, now.Location()))
	}
	examples := "2030-01-31, 2030-01-31 14:00 or 2030-01-31T14:00:00Z, or is a duration such as 2h"
	if direction == ago {
		if clock, ok := parseWall(text, time.TimeOnly, "15:04"); ok {
			return mostRecent(clock, now)
		}
		text, examples = strings.TrimSpace(strings.TrimSuffix(text, " AGO")), "14:03, 10min ago, "+examples
	}
	if strings.ContainsAny(text, "-/:") {
		return time.Time{}, errors.New("a time looks like " + examples)
	}
	distance, err := duration.ParseStrict(strings.ToLower(text))
	return now.Add(time.Duration(direction) * distance).Truncate(time.Millisecond), err
}

// parseWall returns what a wall clock shows, as a time in UTC.
func parseWall(text string, layouts ...string) (time.Time, bool) {
	for _, layout := range layouts {
		if wall, err := time.Parse(layout, text); err == nil {
			return wall, true
		}
	}
	return time.Time{}, false
}

// mostRecent returns when the local clocks last showed a time of day.
func mostRecent(clock, now time.Time) (time.Time, error) {
	today := func(t time.Time) time.Time {
		return time.Date(now.Year(), now.Month(), now.Day(), t.Hour(), t.Minute(), t.Second(), t.Nanosecond(), time.UTC)
	}
	wall := today(clock)
	passed := slices.DeleteFunc(instantsAt(wall, now.Location()), now.Before)
	if len(passed) == 0 && wall.After(today(now)) {
		wall = wall.AddDate(0, 0, -1)
		passed = instantsAt(wall, now.Location())
	}
	return onlyInstant(wall, passed)
}

// instantsAt returns when a zone's clocks show wall: twice where they go back, and never where they go forward.
func instantsAt(wall time.Time, zone *time.Location) (instants []time.Time) {
	for _, near := range []time.Duration{-duration.Day, duration.Day} {
		_, offset := wall.Add(near).In(zone).Zone()
		instant := wall.Add(-time.Duration(offset) * time.Second).In(zone)
		if _, actual := instant.Zone(); actual == offset {
			instants = append(instants, instant)
		}
	}
	return slices.CompactFunc(instants, time.Time.Equal)
}

func onlyInstant(wall time.Time, instants []time.Time) (time.Time, error) {
	switch len(instants) {
	case 0:
		return time.Time{}, fmt.Errorf("the clocks here skip %s, as they go forward for daylight saving", wall.Format(time.DateTime))
	case 1:
		return instants[0], nil
	}
	return time.Time{}, fmt.Errorf("the clocks here show %s twice, as daylight saving ends: write %s or %s",
		wall.Format(time.DateTime), instants[0].Format(time.RFC3339Nano), instants[1].Format(time.RFC3339Nano))
}
