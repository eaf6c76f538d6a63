package quota

import "testing"

func TestStateAtEachThreshold(t *testing.T) {
	for used, want := range map[int64]State{
		0: OK, 8*GiB - 1: OK, 8 * GiB: Warning, 10 * GiB: Warning, 10*GiB + 1: Exceeded, 20 * GiB: Exceeded, 20*GiB + 1: Blocked,
	} {
		if got := StateOf(used, 10); got != want {
			t.Errorf("%d bytes of 10 GiB: got %s, want %s", used, got, want)
		}
	}
}
