package session

// author says whose request it is, and so who gets its answer.
type author uint8

const (
	byClient  author = iota
	byGateway        // the client sees nothing of it
	onBehalf         // the gateway's, but its failure is that of the client's next message
)

// purpose says what the machine must note when a request is answered.
type purpose uint8

const (
	plain purpose = iota

	// Requests about a statement.
	defining   // the client's Parse
	restoring  // a Parse that brings the client's statement to this backend
	reserving  // a Parse that only occupies the name
	describing // a Describe that learns or checks the statement's types
	refusing   // a Describe that fails, because the statement's result has changed
	learning   // the client's Describe of the unnamed statement
	closing    // the client's Close
	evicting   // a Close of what another client left
	using      // the client's Bind or Describe of a statement that it has
	running    // a Query or Execute of suspect SQL

	// The last request of one of the gateway's own transactions.
	applyingSettings
	resettingSettings // and then applying them
	discardingSequences
	inspecting
	readingCustom // an inspection of custom settings alone
)

// request is a message that awaits its answer. With a fifth field, Go would no longer keep it in registers.
type request struct {
	kind      byte // its message type
	author    author
	purpose   purpose
	statement *statement
}

// queue holds requests, oldest first.
type queue struct {
	requests []request
	head     int
}

// keptCapacity is what an empty queue holds on to, so that an idle client stays small.
const keptCapacity = 1024

func (q *queue) len() int { return len(q.requests) - q.head }

// at returns the i-th oldest request, or the zero request if there is none.
func (q *queue) at(i int) request {
	if i >= q.len() {
		return request{}
	}
	return q.requests[q.head+i]
}

func (q *queue) push(r request) {
	if len(q.requests) == cap(q.requests) && q.head > len(q.requests)/2 {
		q.requests = q.requests[:copy(q.requests, q.requests[q.head:])]
		q.head = 0
	}
	q.requests = append(q.requests, r)
}

func (q *queue) pop() {
	q.requests[q.head].statement = nil
	if q.head++; q.head < len(q.requests) {
		return
	}
	if q.requests, q.head = q.requests[:0], 0; cap(q.requests) > keptCapacity {
		q.requests = nil
	}
}

// popSecond removes the request after the oldest.
func (q *queue) popSecond() {
	q.requests[q.head+1] = q.requests[q.head]
	q.head++
}
