package diskguard

import "testing"

func TestWALFollowsTheFreeSpace(t *testing.T) {
	for _, c := range []struct{ free, present, want int64 }{
		{0, 0, 32}, {500, 0, 64}, {100_000, 0, 1024},
		{500, 1024, 64}, // Another program has taken the disk.
		{400, 64, 64}, {400, 32, 32}, {300, 64, 32},
	} {
		if got := walSizeFor(c.free*mebibyte, c.present*mebibyte, walSegment, largestWAL) / mebibyte; got != c.want {
			t.Errorf("%+v: got %d MiB", c, got)
		}
	}
}
