package cluster

import (
	"slices"
	"testing"
	"time"
)

func TestCulpritsOfAFullLockTable(t *testing.T) {
	holder := func(pid int32, project string, locks int, onlyReads bool) LockHolder {
		return LockHolder{PID: pid, Project: project, Locks: locks, OnlyReads: onlyReads, Age: time.Duration(pid), OverShare: locks > 64}
	}
	var crowd []LockHolder
	for pid := range int32(100) {
		crowd = append(crowd, holder(pid+2, "a", 100, false))
	}
	for name, c := range map[string]struct {
		holders []LockHolder
		want    []int32
	}{
		"many clients share the hoard":     {append(crowd, holder(1, "b", 100, false)), []int32{2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12}},
		"a dump comes after the hoarder":   {[]LockHolder{holder(1, "a", 7000, true), holder(2, "a", 3000, false)}, []int32{2}},
		"a small migration comes last":     {[]LockHolder{holder(1, "b", 100, false), holder(2, "a", 9900, true)}, []int32{2}},
		"the hoarder is not a project's":   {[]LockHolder{holder(1, "", 9900, false), holder(2, "a", 100, false)}, nil},
		"the project's other clients stay": {[]LockHolder{holder(1, "a", 5, false), holder(2, "a", 500, false), holder(3, "", 9000, true)}, []int32{2}},
	} {
		var got []int32
		for _, h := range chooseCulprits(c.holders) {
			got = append(got, h.PID)
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}
