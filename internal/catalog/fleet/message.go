// Package fleet lets the gateways of a catalog act as one, with no connection between them.
//
// Each is a Member, which renews a row every second and so learns how many there are.
// A question goes to all as a notification, and each answers with a row.
package fleet

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/internal/catalog/db"
	"axiomdb/internal/names"
)

const channel = "axiomdb_gateways"

// The kinds of message. During an upgrade two versions exchange them, so kinds and fields are only ever added.
const (
	joined = "joined"
	left   = "left"

	cancelQuery = "cancel"
	listClients = "list"
	findClient  = "find"
	endClient   = "end"
)

type message struct {
	Kind       string `json:"kind"`
	From       string `json:"from,omitempty"` // a gateway; empty for an API server
	QuestionID string `json:"question_id,omitempty"`

	ProjectID    string `json:"project_id,omitempty"`
	BranchID     string `json:"branch_id,omitempty"`
	ConnectionID string `json:"connection_id,omitempty"`
	After        int64  `json:"after,omitempty"`
	Limit        int    `json:"limit,omitempty"`

	ProcessID uint32 `json:"process_id,omitempty"`
	Secret    uint32 `json:"secret,omitempty"`
}

func (m message) send(ctx context.Context, queries *db.Queries) error {
	text, err := json.Marshal(m)
	if err != nil {
		return err
	}
	return queries.TellGateways(ctx, string(text))
}

type answer struct {
	Found       bool         `json:"found,omitempty"` // the one client that was meant is this gateway's
	Connections []Connection `json:"connections,omitempty"`
}

// Connection is a client of some gateway.
type Connection struct {
	ID     string `json:"id"`
	Serial int64  `json:"serial"` // orders the clients of all gateways by age

	Address         netip.Addr `json:"address"`
	Port            string     `json:"port"`
	PoolMode        string     `json:"pool_mode"`
	Role            string     `json:"role"`
	Database        string     `json:"database"`
	HolderID        string     `json:"holder_id,omitempty"` // empty for a shared password
	ApplicationName string     `json:"application_name"`
	State           string     `json:"state"`
	PinReason       string     `json:"pin_reason"`
	ConnectedAt     time.Time  `json:"connected_at"`
}

// Gateway is what a Member answers for.
type Gateway interface {
	// Connections returns the clients of a branch, in the order of their serials.
	Connections(projectID, branchID string) []Connection
	EndConnection(projectID, branchID, id string)
	// Cancel reports whether the key is that of a client.
	Cancel(processID, secret uint32) bool
}

// answerTo gives an empty answer to a kind of question that only a newer version knows.
func answerTo(question message, gateway Gateway) answer {
	clients := func(wanted func(Connection) bool) []Connection {
		return slices.DeleteFunc(gateway.Connections(question.ProjectID, question.BranchID), func(c Connection) bool { return !wanted(c) })
	}
	switch question.Kind {
	case cancelQuery:
		return answer{Found: gateway.Cancel(question.ProcessID, question.Secret)}
	case listClients:
		later := clients(func(c Connection) bool { return c.Serial > question.After })
		return answer{Connections: later[:min(len(later), max(question.Limit, 0))]}
	case findClient, endClient:
		found := clients(func(c Connection) bool { return c.ID == question.ConnectionID })
		if question.Kind == endClient {
			gateway.EndConnection(question.ProjectID, question.BranchID, question.ConnectionID)
		}
		return answer{Found: len(found) > 0, Connections: found}
	default:
		return answer{}
	}
}

const (
	// askTimeout outlasts the 5 s for which a dead gateway is taken as alive.
	askTimeout = 8 * time.Second

	// repeatInterval is for a gateway that was not listening yet.
	repeatInterval = time.Second

	firstPause, longestPause = time.Millisecond, 50 * time.Millisecond
)

// ErrSilent is for a gateway that is alive but gave no answer.
var ErrSilent = errors.New("a gateway does not answer")

// ask returns when every live gateway has answered, or one has found the client that is meant.
func ask(ctx context.Context, queries *db.Queries, question message) ([]answer, error) {
	question.QuestionID = names.RequestID.New()
	var answers []answer
	answered := map[string]bool{question.From: true}
	var sent time.Time
	for began, pause := time.Now(), firstPause; ; pause = min(2*pause, longestPause) {
		// A second cancel could hit the client's next query.
		if sent.IsZero() || question.Kind != cancelQuery && time.Since(sent) > repeatInterval {
			if err := question.send(ctx, queries); err != nil {
				return nil, fmt.Errorf("ask the gateways: %w", err)
			}
			sent = time.Now()
		}
		time.Sleep(pause)
		rows, err := queries.TakeGatewayAnswers(ctx, question.QuestionID)
		if err != nil {
			return nil, fmt.Errorf("read the gateways' answers: %w", err)
		}
		for _, row := range rows {
			if row.Answer == nil || answered[row.GatewayID] {
				continue
			}
			var a answer
			if err := json.Unmarshal(row.Answer, &a); err != nil {
				return nil, fmt.Errorf("read the answer of gateway %s: %w", row.GatewayID, err)
			}
			if a.Found {
				return []answer{a}, nil
			}
			answers, answered[row.GatewayID] = append(answers, a), true
		}
		silent := slices.IndexFunc(rows, func(row db.TakeGatewayAnswersRow) bool { return !answered[row.GatewayID] })
		if silent < 0 {
			return answers, nil
		}
		if time.Since(began) > askTimeout {
			return nil, fmt.Errorf("%w: %s", ErrSilent, rows[silent].GatewayID)
		}
	}
}

// maxIDLength keeps a question within a notification. No connection has a longer id.
const maxIDLength = 64

// Clients reaches the clients of all gateways. Its methods must not be called inside a
// transaction on the same pool, which could run dry.
type Clients struct{ Catalog *pgxpool.Pool }

// List returns the first clients of a branch whose serials are greater than after.
func (c Clients) List(ctx context.Context, projectID, branchID string, after int64, limit int) ([]Connection, error) {
	all, err := c.gather(ctx, message{Kind: listClients, ProjectID: projectID, BranchID: branchID, After: after, Limit: limit})
	slices.SortFunc(all, func(a, b Connection) int { return cmp.Compare(a.Serial, b.Serial) })
	return all[:min(len(all), limit)], err
}

// Find returns a client of a branch, or nil.
func (c Clients) Find(ctx context.Context, projectID, branchID, id string) (*Connection, error) {
	if len(id) > maxIDLength {
		return nil, nil
	}
	found, err := c.gather(ctx, message{Kind: findClient, ProjectID: projectID, BranchID: branchID, ConnectionID: id})
	if len(found) == 0 {
		return nil, err
	}
	return &found[0], nil
}

// End ends a client of a branch, if it is still there.
func (c Clients) End(ctx context.Context, projectID, branchID, id string) error {
	_, err := c.gather(ctx, message{Kind: endClient, ProjectID: projectID, BranchID: branchID, ConnectionID: id})
	return err
}

func (c Clients) gather(ctx context.Context, question message) (all []Connection, err error) {
	answers, err := ask(ctx, db.New(c.Catalog), question)
	for _, a := range answers {
		all = append(all, a.Connections...)
	}
	return all, err
}
