package session

import "axiomdb/proxy/internal/wire"

// mentions finds the newest request that may change what a statement's name stands for.
// Walking the queue instead would take quadratic time over a long pipeline.
type mentions struct {
	named          map[string]mention // only names with a request in flight
	unnamed        mention
	running, query numbered
	batchEnd       uint64 // the serial of the newest request that ends one
}

type mention struct{ any, defining numbered }

// numbered is a request with its serial, which counts from 1 in the order of sending.
type numbered struct {
	request
	serial uint64
}

func (r request) namesStatement() bool {
	return r.purpose == defining || r.purpose == restoring || r.purpose == reserving || r.purpose == closing || r.purpose == evicting
}

func (ms *mentions) add(r numbered) {
	if endsBatch(r.kind) {
		ms.batchEnd = r.serial
	}
	if r.kind == wire.Query && r.author == byClient {
		ms.query = r
	}
	switch {
	case r.purpose == running:
		ms.running = r
	case !r.namesStatement():
	case r.statement.name == "":
		ms.unnamed.add(r)
	default:
		if ms.named == nil {
			ms.named = map[string]mention{}
		}
		m := ms.named[r.statement.name]
		m.add(r)
		ms.named[r.statement.name] = m
	}
}

func (m *mention) add(r numbered) {
	if m.any = r; r.purpose == defining {
		m.defining = r
	}
}

func (ms *mentions) answered(r numbered) {
	if r.namesStatement() && ms.named[r.statement.name].any.serial == r.serial {
		delete(ms.named, r.statement.name)
	}
}

// lastAbout returns the newest request in flight that may change what name stands for, or the zero request.
func (e *exchange) lastAbout(name []byte) (r request, sameBatch bool) {
	ms := &e.mentions
	last, other := ms.unnamed.any, ms.query // A query destroys the unnamed statement.
	if len(name) > 0 {
		last, other = ms.named[string(name)].any, ms.running // Suspect SQL may deallocate.
	}
	if other.serial > last.serial {
		last = other
	}
	return e.ifInFlight(last)
}

// lastDefining is lastAbout for the client's Parse messages alone.
func (e *exchange) lastDefining(name []byte) (last request, sameBatch bool) {
	if len(name) == 0 {
		return e.ifInFlight(e.mentions.unnamed.defining)
	}
	return e.ifInFlight(e.mentions.named[string(name)].defining)
}

func (e *exchange) ifInFlight(r numbered) (inFlight request, sameBatch bool) {
	if e.owed.len() == 0 || r.serial <= e.settledUpTo {
		return request{}, false
	}
	return r.request, e.mentions.batchEnd < r.serial
}
