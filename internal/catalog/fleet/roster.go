package fleet

import (
	"maps"
	"sync"
)

// maxMissed is in how many heartbeats of its own a gateway must miss another to forget it.
// Time would not do: after an outage of the catalog all look dead, and each would take the whole budget.
const maxMissed = 5

// roster is the other gateways that one knows of.
type roster struct {
	mu     sync.Mutex
	missed map[string]int // by id
}

func (r *roster) size() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.missed)
}

func (r *roster) add(id string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.missed[id] = 0
}

func (r *roster) remove(id string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.missed, id)
}

// update takes those that a heartbeat has found alive.
func (r *roster) update(alive []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for id := range r.missed {
		r.missed[id]++
	}
	for _, id := range alive {
		r.missed[id] = 0
	}
	maps.DeleteFunc(r.missed, func(_ string, missed int) bool { return missed >= maxMissed })
}
