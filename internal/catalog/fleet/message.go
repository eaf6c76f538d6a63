// Package fleet lets the gateways of a catalog act as one, with no connection between them.
//
// Each is a Member, which renews a row every second and so learns how many there are.
// A question goes to all as a notification, and each answers with a row.
package fleet

import (
	"context"
	"encoding/json"
	"net/netip"
	"slices"
	"time"

	"axiomdb/internal/catalog/db"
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
