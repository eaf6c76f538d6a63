package dbctl

import "context"

// signal tells one goroutine that there may be work for it. Raising it twice is as good as once.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// await lowers the signal once it is raised. It returns false if ctx ends first.
func (s signal) await(ctx context.Context) bool {
	select {
	case <-ctx.Done():
		return false
	case <-s:
		return true
	}
}
