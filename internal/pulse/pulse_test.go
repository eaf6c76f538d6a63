package pulse

import (
	"testing"
	"time"
)

func TestTimersMeetOnThePulseAndKeepTheirRate(t *testing.T) {
	const ms = time.Millisecond
	for _, c := range []struct{ now, interval, want time.Duration }{
		{7020 * ms, 500 * ms, 480 * ms},
		{7020 * ms, 1000 * ms, 980 * ms},
		{7999 * ms, 3000 * ms, 2001 * ms},
		{7000 * ms, 3000 * ms, 3000 * ms},
		{7020 * ms, 1500 * ms, 1500 * ms},
		{7020 * ms, 0, 0},
	} {
		if got := until(c.now, c.interval); got != c.want {
			t.Errorf("at %s, an interval of %s waits %s, want %s", c.now, c.interval, got, c.want)
		}
	}
}
