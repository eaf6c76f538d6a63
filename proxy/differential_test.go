package proxy_test

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"axiomdb/proxy"
)

const (
	scriptClients = 6
	scriptRounds  = 40

	// markerType is a parameter type that no script uses: int8range.
	markerType = 3926
)

// describe leaves out process ids, object ids and the places in PostgreSQL's source.
func describe(m pgproto3.Message) string {
	switch m := m.(type) {
	case *pgproto3.ErrorResponse:
		return fmt.Sprint(m.Severity, " ", m.Code, " ", m.Message)
	case *pgproto3.NoticeResponse:
		return fmt.Sprint(m.Severity, " ", m.Code, " ", m.Message)
	case *pgproto3.NotificationResponse:
		m.PID = 0
	case *pgproto3.RowDescription:
		for i := range m.Fields {
			m.Fields[i].TableOID = 0
		}
	case *pgproto3.DataRow:
		return fmt.Sprintf("DataRow %q", m.Values)
	}
	return string(must(json.Marshal(m)))
}

// record plays a script on PostgreSQL itself. A request with no effect marks where each round's answers end.
// It returns nil if PostgreSQL ends the session, as 15 does on some transaction commands in a pipeline.
func record(client *rawClient, script [][]message) (trace [][]string) {
	marker := []message{
		&pgproto3.Parse{Name: "marker", ParameterOIDs: []uint32{markerType}}, &pgproto3.Describe{ObjectType: 'S', Name: "marker"},
		&pgproto3.Close{ObjectType: 'S', Name: "marker"}, &pgproto3.Sync{},
	}
	for _, round := range script {
		client.send(slices.Concat(round, marker)...)
		var answers []string
		for {
			answer, err := client.Receive()
			if errors.Is(err, os.ErrDeadlineExceeded) {
				client.Fatalf("PostgreSQL went silent after %q", answers)
			} else if err != nil {
				return nil
			}
			if types, ok := answer.(*pgproto3.ParameterDescription); ok && slices.Contains(types.ParameterOIDs, markerType) {
				break
			}
			answers = append(answers, describe(answer))
		}
		client.skipTo("ReadyForQuery")
		trace = append(trace, answers[:len(answers)-1])
	}
	return trace
}

// replay sends each round in random pieces, and returns the first difference from the trace.
func replay(client *rawClient, script [][]message, trace [][]string, random *rand.Rand) error {
	defer client.conn.Close()
	var history strings.Builder
	for i, round := range script {
		var bytes []byte
		for _, m := range round {
			bytes = must(m.Encode(bytes))
			fmt.Fprintln(&history, ">", describe(m))
		}
		for len(bytes) > 0 {
			size := len(bytes)
			if random.IntN(3) == 0 {
				size = 1 + random.IntN(size)
			}
			if _, err := client.conn.Write(bytes[:size]); err != nil {
				return err
			}
			bytes = bytes[size:]
		}
		for _, want := range trace[i] {
			answer, err := client.Receive()
			got := fmt.Sprint(err)
			if err == nil {
				got = describe(answer)
			}
			if got != want {
				return fmt.Errorf("round %d, after:\n%s got %s\nwant %s", i, history.String()[max(0, history.Len()-5000):], got, want)
			}
			fmt.Fprintln(&history, "    <", got)
		}
	}
	client.Send(&pgproto3.Terminate{})
	if err := client.Flush(); err != nil {
		return err
	}
	if extra, err := client.Receive(); err == nil {
		return fmt.Errorf("after the last round: %s", describe(extra))
	}
	return nil
}

// AXIOMDB_SCRIPT_SEEDS sets how many seeds are tried, and AXIOMDB_SCRIPT_SEED the first.
func TestRandomScriptsGetPostgresOwnAnswersOnEveryPath(t *testing.T) {
	f := startParallel(t)
	first := must(strconv.ParseUint(cmp.Or(os.Getenv("AXIOMDB_SCRIPT_SEED"), "1"), 10, 64))
	count := must(strconv.ParseUint(cmp.Or(os.Getenv("AXIOMDB_SCRIPT_SEEDS"), "12"), 10, 64))
	const startup = "lock_timeout=90000 application_name=script"
	postgres := f.server().Config.Copy()
	postgres.User, postgres.Password = f.role, f.backendPassword()
	postgres.RuntimeParams = map[string]string{"lock_timeout": "90000", "application_name": "script"}
	owner := must(pgconn.ConnectConfig(f.ctx(), postgres))
	defer f.leave(owner)
	// The lock shows that the client's last session has gone. New code also makes what the pool knows stale.
	freshObjects := func(w scriptWriter) { f.query(owner, w.fill("SELECT pg_advisory_xact_lock(@);"+scriptObjects)) }

	for seed := first; seed < first+count && !t.Failed(); seed++ {
		roomy, poolSize := seed%3 == 0, 2
		if roomy {
			poolSize = scriptClients
		}
		var writers [scriptClients]scriptWriter
		var scripts [scriptClients][][]message
		var traces [scriptClients][][]string
		for i := range scripts {
			writers[i] = scriptWriter{Rand: rand.New(rand.NewPCG(seed, uint64(i))), client: i, pins: roomy || i%3 == 0, roomy: roomy}
			f.await("a script that PostgreSQL plays to its end", func() bool {
				freshObjects(writers[i])
				scripts[i] = writers[i].script(scriptRounds)
				client := f.hijack(must(pgconn.ConnectConfig(f.ctx(), postgres)))
				defer client.conn.Close()
				traces[i] = record(client, scripts[i])
				return traces[i] != nil
			})
		}
		for _, path := range paths {
			f.change(func(p *proxy.Project) { p.PoolSize, p.TransactionPooling = poolSize, path.transactions })
			f.await("the last clients to have left", func() bool { return f.metric("open_connections") <= 0 && f.metric("pool_backends", "active") <= 0 })
			for _, writer := range writers {
				freshObjects(writer)
			}
			var clients sync.WaitGroup
			for i := range scripts {
				client := f.hijack(f.connect(path.port, startup))
				_ = client.conn.SetDeadline(time.Now().Add(2 * stalledAfter))
				clients.Go(func() {
					if err := replay(client, scripts[i], traces[i], rand.New(rand.NewPCG(seed, 0))); err != nil {
						t.Errorf("seed %d, %s, client %d, %v", seed, path.name, i, err)
					}
				})
			}
			clients.Wait()
		}
	}
}
