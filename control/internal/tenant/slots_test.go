package tenant

import (
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
)

func TestConnectionsAreLimitedPerRoleAndInAll(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSlots()
		var release func()
		for i := range MaxConnections {
			var err error
			if release, err = s.acquire(t.Context(), fmt.Sprint("role", i/MaxRoleConnections), true); err != nil {
				t.Fatal(err)
			}
			if i == MaxRoleConnections-1 {
				if _, err := s.acquire(t.Context(), "role0", true); !errors.Is(err, ErrCrowded) {
					t.Fatalf("one more of a role: %v", err)
				}
			}
		}
		if _, err := s.acquire(t.Context(), "other", true); !errors.Is(err, ErrCrowded) {
			t.Fatalf("one more in all: %v", err)
		}
		go func() {
			synctest.Wait()
			release()
		}()
		if _, err := s.acquire(t.Context(), "other", true); err != nil {
			t.Fatalf("after a release: %v", err)
		}
	})
}

func TestChildBranchesLeaveConnectionsForMain(t *testing.T) {
	s := newSlots()
	takeAll := func(role string, onMain bool) (count int) {
		for taken, _ := s.take(role, onMain); taken; taken, _ = s.take(role, onMain) {
			count++
		}
		return count
	}
	var children []int
	for i := range 5 {
		children = append(children, takeAll(fmt.Sprint("role", i), false))
	}
	if got := fmt.Sprint(children, takeAll("role0", true), takeAll("role4", true)); got != "[3 3 3 3 0] 1 3" {
		t.Errorf("the children of five roles, and then main as two of them, got %s", got)
	}
}
