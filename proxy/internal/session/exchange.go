package session

import "axiomdb/proxy/internal/wire"

// maxInFlight is how many requests a client may be ahead of their answers before it is held back.
const maxInFlight = 1 << 15

// exchange follows which requests the backend still has to answer. It goes
// by message types alone, and mirrors the backend's main loop.
type exchange struct {
	owed     queue
	mentions mentions
	answered bool // the oldest request has had part of its answer
	midBatch bool // extended messages have run since the last ReadyForQuery
	executed bool // a Bind or Execute has been sent since the last Sync
	awaited  bool // the client has asked for the answers that are owed
	skipping bool // after an error the backend drops all up to a Sync, which has not been sent
	copying  bool // the backend reads COPY data, whose end has not been sent

	streaming bool // a replication stream has begun, and its query has not ended

	// A Sync sent during COPY is ignored, unless the COPY fails before reading it.
	// The backend does not say which, so after a failure that many ReadyForQuery may come.
	copySyncs, spareReadies int

	// Serials: of the newest request, and the one before the oldest. Those that were taken out behind the oldest are yet to be counted.
	sent, settledUpTo, takenOut uint64

	lost bool // the streams left this model, so nothing more is known
}

// settled reports whether the backend is known to wait for a new request, with nothing half done.
func (e *exchange) settled() bool {
	return e.owed.len() == 0 && !e.midBatch && e.spareReadies == 0 && !e.lost
}

// drained reports whether waiting longer for answers would tell nothing new.
func (e *exchange) drained() bool { return e.owed.len() == 0 || e.copying || e.lost }

// atBatchEnd reports whether the last request sent ends with ReadyForQuery.
func (e *exchange) atBatchEnd() bool {
	return e.owed.len() > 0 && endsBatch(e.owed.at(e.owed.len()-1).kind)
}

func endsBatch(messageType byte) bool {
	return messageType == wire.Sync || messageType == wire.Query || messageType == wire.FunctionCall
}

// expectsReady reports whether a ReadyForQuery now would answer the oldest request.
func (e *exchange) expectsReady() bool {
	oldest := e.owed.at(0).kind
	return oldest == wire.Sync || e.answered && endsBatch(oldest)
}

func (e *exchange) request(r request) {
	e.awaited = e.awaited && e.owed.len() > 0 || r.kind == wire.Flush || endsBatch(r.kind)
	e.executed = !endsBatch(r.kind) && (e.executed || r.kind == wire.Bind || r.kind == wire.Execute)
	switch r.kind {
	case wire.Flush, wire.CopyData:
	case wire.CopyDone, wire.CopyFail:
		if e.copying {
			e.copying = false
		} else if e.owed.len() > 0 {
			e.owe(request{kind: wire.CopyDone}) // It may end a COPY that the backend has yet to announce.
		}
	case wire.Sync:
		if e.copying {
			e.copySyncs++
			return
		}
		e.skipping = false
		e.owe(r)
	case wire.Parse, wire.Bind, wire.Describe, wire.Execute, wire.Close, wire.Query, wire.FunctionCall:
		if e.copying {
			e.lost = true
		} else if !e.skipping {
			e.owe(r)
		}
	default:
		e.lost = true
	}
}

func (e *exchange) owe(r request) {
	if e.owed.len() >= 2*maxInFlight {
		e.lost = true
	}
	if !e.lost {
		e.sent++
		if e.owed.push(r); r.purpose != plain || endsBatch(r.kind) {
			e.mentions.add(numbered{r, e.sent})
		}
	}
}

func (e *exchange) response(messageType byte) {
	switch messageType {
	case wire.Notice, wire.Notification, wire.ParameterStatus:
		return // These can come at any time.
	case wire.ReadyForQuery:
		e.streaming = false
		e.ready()
		return
	}
	e.answered, e.spareReadies = true, 0
	oldest := e.owed.at(0).kind
	switch messageType {
	case wire.ParseComplete:
		e.complete(oldest == wire.Parse)
	case wire.BindComplete:
		e.complete(oldest == wire.Bind)
	case wire.CloseComplete:
		e.complete(oldest == wire.Close)
	case wire.RowDescription, wire.NoData:
		if oldest != wire.Query {
			e.complete(oldest == wire.Describe)
		}
	case wire.CommandComplete, wire.EmptyQuery, wire.PortalSuspended:
		e.copySyncs = 0
		if oldest != wire.Query {
			e.complete(oldest == wire.Execute)
		}
	case wire.CopyBothResponse:
		e.streaming = true
	case wire.CopyInResponse:
		e.startCopy()
	case wire.ErrorResponse:
		e.fail(oldest)
	}
}

// complete ends the oldest request, an extended message, if it is the expected one.
func (e *exchange) complete(expected bool) {
	if !expected {
		e.lost = true
		return
	}
	e.midBatch = true
	e.next()
}

func (e *exchange) next() {
	e.answered = false
	if len(e.mentions.named) > 0 {
		e.mentions.answered(numbered{e.owed.at(0), e.settledUpTo + 1})
	}
	e.settledUpTo, e.takenOut = e.settledUpTo+1+e.takenOut, 0
	for e.owed.pop(); e.owed.at(0).kind == wire.CopyDone; e.settledUpTo++ {
		e.owed.pop() // Outside COPY the backend ignores it.
	}
}

func (e *exchange) ready() {
	switch {
	case e.expectsReady():
		e.midBatch = false
		e.next()
	case e.spareReadies > 0:
		e.spareReadies--
		e.midBatch, e.skipping = false, false
	default:
		e.lost = true
	}
}

func (e *exchange) startCopy() {
	for e.owed.at(1).kind == wire.Sync {
		e.owed.popSecond()
		e.takenOut++
		e.copySyncs++
	}
	switch e.owed.at(1).kind {
	case 0:
		e.copying = true
	case wire.CopyDone:
		e.owed.popSecond()
		e.takenOut++
	default:
		e.lost = true
	}
}

func (e *exchange) fail(oldest byte) {
	e.copying, e.copySyncs, e.spareReadies = false, 0, e.copySyncs
	switch oldest {
	case 0:
		e.lost = true // Unasked errors are FATAL.
	case wire.Query, wire.FunctionCall, wire.Sync:
	default:
		e.midBatch = true
		for e.owed.len() > 0 && e.owed.at(0).kind != wire.Sync {
			// Had the COPY left a Sync unread, this request would run after all.
			e.lost = e.lost || e.spareReadies > 0 && !e.answered
			e.next()
		}
		e.skipping = e.owed.len() == 0
	}
}
