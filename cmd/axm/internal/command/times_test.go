package command

import (
	"strings"
	"testing"
	"time"
	_ "time/tzdata"

	"axiomdb/cmd/axm/internal/render"
)

func TestTimesInThePast(t *testing.T) {
	oslo, err := time.LoadLocation("Europe/Oslo")
	if err != nil {
		t.Fatal(err)
	}
	// In 2030 Oslo's clocks go forward at 02:00 on 31 March, and back at 03:00 on 27 October.
	for _, c := range []struct{ now, text, want string }{
		{"2030-01-31T15:00:00+01:00", "14:03", "2030-01-31T14:03:00+01:00"},
		{"2030-01-31T15:00:00+01:00", "9:03:27.5", "2030-01-31T09:03:27.5+01:00"},
		{"2030-01-31T15:00:00+01:00", "15:00", "2030-01-31T15:00:00+01:00"},
		{"2030-02-01T00:10:00+01:00", "23:58", "2030-01-31T23:58:00+01:00"},
		{"2030-01-31T15:00:00+01:00", "10min ago", "2030-01-31T14:50:00+01:00"},
		{"2030-01-31T15:00:00+01:00", "2H", "2030-01-31T13:00:00+01:00"},
		{"2030-01-31T15:00:00+01:00", "2030-01-30 14:00", "2030-01-30T14:00:00+01:00"},
		{"2030-01-31T15:00:00+01:00", "10m ago", "ambiguous"},
		{"2030-01-31T15:00:00+01:00", "24:00", "a time looks like 14:03"},
		{"2030-03-31T01:00:00+01:00", "02:30", "2030-03-30T02:30:00+01:00"},
		{"2030-03-31T12:00:00+02:00", "14:00", "2030-03-30T14:00:00+01:00"},
		{"2030-03-31T12:00:00+02:00", "02:30", "skip 2030-03-31 02:30:00"},
		{"2030-04-01T01:00:00+02:00", "02:30", "skip 2030-03-31 02:30:00"},
		{"2030-10-27T02:10:00+01:00", "02:30", "2030-10-27T02:30:00+02:00"},
		{"2030-10-27T12:00:00+01:00", "02:30", "write 2030-10-27T02:30:00+02:00 or 2030-10-27T02:30:00+01:00"},
		{"2030-11-01T12:00:00+01:00", "2030-10-27 02:30", "twice"},
	} {
		now, err := time.Parse(time.RFC3339, c.now)
		if err != nil {
			t.Fatal(err)
		}
		instant, err := parseTime(c.text, ago, now.In(oslo))
		if (err == nil && instant.Format(time.RFC3339Nano) != c.want) || (err != nil && (strings.HasPrefix(c.want, "2030") || !strings.Contains(err.Error(), c.want))) {
			t.Errorf("at %s, %q gives %s (%v), want %s", c.now, c.text, instant, err, c.want)
		}
	}
}

func TestATimeToComeIsNeverReadAsPast(t *testing.T) {
	for _, text := range []string{"2h ago", "14:03"} {
		if instant, err := parseTime(text, fromNow, time.Now()); err == nil {
			t.Errorf("%q gives %s", text, instant)
		}
	}
}

func TestAPrintedInstantIsReadBackExactly(t *testing.T) {
	want := time.Date(2030, 10, 27, 0, 30, 27, 123456000, time.UTC)
	cell := render.Instant(want)
	for _, text := range []string{cell.Text, cell.Plain} {
		if got, err := parseTime(text, ago, time.Now().In(time.FixedZone("elsewhere", 5*3600))); err != nil || !got.Equal(want) {
			t.Errorf("%q gives %s (%v)", text, got, err)
		}
	}
}
