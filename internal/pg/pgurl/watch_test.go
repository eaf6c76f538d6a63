package pgurl

import (
	"io"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

func TestWhichHostIsThePrimary(t *testing.T) {
	type answer struct {
		host      int
		timeline  uint32
		objection error
		after     time.Duration
	}
	standby, down := pgconn.ErrStandbyConnection, io.EOF
	// Host 0 begins as the primary, on timeline 2.
	for name, test := range map[string]struct {
		answers []answer
		want    int
	}{
		"silence ends no term":                  {[]answer{{objection: down}}, 0},
		"a primary that restarts stays":         {[]answer{{objection: down}, {timeline: 3}}, 0},
		"a demoted one goes":                    {[]answer{{objection: standby}}, -1},
		"a promotion waits for no timeout":      {[]answer{{host: 1, timeline: 3}}, 1},
		"a replaced primary wakes up":           {[]answer{{host: 1, timeline: 3}, {timeline: 2}}, 1},
		"and the new one is slow":               {[]answer{{host: 1, timeline: 3}, {host: 1, objection: down}, {timeline: 2}}, 1},
		"an equal does not displace a live one": {[]answer{{host: 1, timeline: 2}}, 0},
		"a shared disk moves":                   {[]answer{{objection: down}, {host: 1, timeline: 2}}, 1},
		"an older timeline at first":            {[]answer{{objection: standby}, {host: 1, timeline: 1}}, -1},
		"an older timeline in the end":          {[]answer{{objection: down}, {host: 1, timeline: 1, after: timelineMemory}}, 1},
	} {
		t.Run(name, func(t *testing.T) {
			w, now := newWatch(2), time.Now()
			w.report(0, 2, nil, now)
			w.report(1, 0, standby, now)
			first, err := w.termOf(t.Context(), 0)
			if err != nil {
				t.Fatal(err)
			}
			for _, a := range test.answers {
				w.report(a.host, a.timeline, a.objection, now.Add(a.after))
			}
			for host := range 2 {
				if _, err := w.termOf(t.Context(), host); (err == nil) != (host == test.want) {
					t.Errorf("the primary should be %d, and dialing %d gives %v", test.want, host, err)
				}
			}
			if ended := first.Err() != nil; ended != (test.want != 0) {
				t.Errorf("the first term has ended: %t", ended)
			}
		})
	}
}
