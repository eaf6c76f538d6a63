package extents

import (
	"math/rand/v2"
	"testing"
)

func TestSharesAgreeWithCountingEachByte(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 500 {
		folders := make([]Folder, 4)
		var holders [40][]int
		for at := range uint64(len(holders)) {
			for i := range folders {
				if f := &folders[i]; random.IntN(2) == 0 {
					f.Bytes, f.blocks, holders[at] = f.Bytes+1, merged(append(f.blocks, span{at, at + 1})), append(holders[at], i)
				}
			}
		}
		want := make([]Share, len(folders))
		for _, have := range holders {
			for nth, i := range have {
				want[i].WithAny += int64(min(len(have)-1, 1))
				want[i].WithEarlier += int64(min(nth, 1))
			}
		}
		for i, got := range Shares(folders) {
			if got != want[i] {
				t.Fatalf("folder %d of %v: got %+v, want %+v", i, folders, got, want[i])
			}
		}
	}
}
