package fleet

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/internal/catalog/db"
	"axiomdb/internal/names"
)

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
