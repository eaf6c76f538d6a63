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
			if release, err = s.acquire(t.Context(), fmt.Sprint("role", i/MaxRoleConnections)); err != nil {
				t.Fatal(err)
			}
			if i == MaxRoleConnections-1 {
				if _, err := s.acquire(t.Context(), "role0"); !errors.Is(err, ErrCrowded) {
					t.Fatalf("one more of a role: %v", err)
				}
			}
		}
		if _, err := s.acquire(t.Context(), "other"); !errors.Is(err, ErrCrowded) {
			t.Fatalf("one more in all: %v", err)
		}
		go func() {
			synctest.Wait()
			release()
		}()
		if _, err := s.acquire(t.Context(), "other"); err != nil {
			t.Fatalf("after a release: %v", err)
		}
	})
}
