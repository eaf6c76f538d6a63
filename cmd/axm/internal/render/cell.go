package render

import (
	"fmt"
	"strconv"
	"time"

	"github.com/dustin/go-humanize"
)

// Cell is a value in its two forms. Tables take any other value as its text in both.
type Cell struct {
	Text  string // For a person.
	Plain string // For a program.
	Style Style
	// Whole keeps a narrow terminal from cutting it, for what is to be copied.
	Whole bool
}

func cellOf(value any) Cell {
	if cell, ok := value.(Cell); ok {
		return cell
	}
	text := fmt.Sprint(value)
	return Cell{Text: text, Plain: text}
}

// Name is what the reader would type to mean the row.
func Name(text string) Cell { return Cell{Text: text, Plain: text, Style: Bold, Whole: true} }

// ID is a resource's id.
func ID(text string) Cell { return Cell{Text: text, Plain: text, Style: Dim, Whole: true} }

// Status is coloured by whether all is well.
func Status(status string) Cell {
	cell := Cell{Text: status, Plain: status, Style: Yellow, Whole: true}
	switch status {
	case "active", "available", "succeeded", "healthy", "ok":
		cell.Style = Green
	case "failed", "damaged", "expired", "unhealthy", "exceeded", "blocked", "lost":
		cell.Style = Red
	case "deleted", "idle", "sleeping":
		cell.Style = Dim
	}
	return cell
}

// Size writes a number of bytes for a person.
func Size(bytes int64) string { return humanize.IBytes(uint64(max(bytes, 0))) }

// Bytes is a size.
func Bytes(bytes int64) Cell {
	return Cell{Text: Size(bytes), Plain: strconv.FormatInt(bytes, 10), Whole: true}
}

// OptionalBytes is a size that may be unknown.
func OptionalBytes(bytes *int64) Cell {
	if bytes == nil {
		return Cell{}
	}
	return Bytes(*bytes)
}

// Time is a moment: its distance from now for a person, and RFC 3339 for a program. The zero time is empty.
func Time(moment time.Time) Cell {
	if moment.IsZero() {
		return Cell{}
	}
	return Cell{Text: Relative(time.Until(moment)), Plain: moment.UTC().Format(time.RFC3339), Whole: true}
}

// Clock is Time for a series, where a person wants the local time.
func Clock(moment time.Time) Cell {
	cell := Time(moment)
	cell.Text = moment.Local().Format(time.DateTime)
	return cell
}

// Instant is a moment written exactly and as one word, to be pasted into a command. The zero time is empty.
func Instant(moment time.Time) Cell {
	if moment.IsZero() {
		return Cell{}
	}
	return Cell{Text: moment.Local().Format(time.RFC3339Nano), Plain: moment.UTC().Format(time.RFC3339Nano), Whole: true}
}

// Expiry is Time for an end, which may never come.
func Expiry(moment time.Time) Cell {
	if moment.IsZero() {
		return Cell{Text: "never", Plain: "never", Style: Dim, Whole: true}
	}
	cell := Time(moment)
	if time.Until(moment) < 23*time.Hour {
		cell.Style = Yellow
	}
	return cell
}

// Relative writes a distance from now, such as "in 7 days" or "5 minutes ago".
func Relative(distance time.Duration) string {
	const day = 24 * time.Hour
	size, unit := day, "day"
	switch length := distance.Abs(); {
	case distance <= 0 && length < time.Minute:
		return "just now"
	case length < time.Minute:
		size, unit = time.Second, "second"
	case length.Round(time.Minute) < time.Hour:
		size, unit = time.Minute, "minute"
	case length.Round(time.Hour) < 2*day:
		size, unit = time.Hour, "hour"
	}
	text := Count(int(distance.Abs().Round(size)/size), unit)
	if distance < 0 {
		return text + " ago"
	}
	return "in " + text
}

// Count writes a number of things whose plural ends in s.
func Count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return strconv.Itoa(n) + " " + noun
}
