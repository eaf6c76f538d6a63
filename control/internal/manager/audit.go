package manager

import (
	"context"
	"encoding/json"
	"fmt"
	"net/netip"
	"time"

	"axiomdb/control/internal/fault"
	"axiomdb/internal/catalog/db"
)

// AuditEvent is one change: what it was, who made it and when.
type AuditEvent struct {
	ID         string          `json:"id"`
	Event      string          `json:"event"`
	ProjectID  *string         `json:"project_id"`
	BranchID   *string         `json:"branch_id,omitempty"`
	ActorID    string          `json:"actor_id"`
	ActorEmail *string         `json:"actor_email"`
	ActorIP    *netip.Addr     `json:"actor_ip"`
	Timestamp  time.Time       `json:"timestamp"`
	Metadata   json.RawMessage `json:"metadata"`
}

// AuditFilter selects events from Since on, and before Until.
type AuditFilter struct {
	PageRequest
	ProjectID *string    `json:"project_id"`
	Event     *string    `json:"event"`
	ActorID   *string    `json:"actor_id"`
	BranchID  *string    `json:"branch_id"`
	Since     *time.Time `json:"since"`
	Until     *time.Time `json:"until"`
}

// ListProjectAudit returns a project's events, newest first.
func (m *Manager) ListProjectAudit(ctx context.Context, c Caller, projectID string, filter AuditFilter) (Page[AuditEvent], error) {
	a, err := m.openProject(ctx, c, projectID, readAudit)
	if err != nil {
		return Page[AuditEvent]{}, err
	}
	filter.ProjectID = &projectID
	page, err := m.listAudit(ctx, filter)
	if !a.seesRows() {
		m.withholdReasons(ctx, page.Data)
	}
	return page, err
}

// ListPlatformAudit returns the events that belong to no project or, if the filter
// names one, that project's, also after its record has been purged.
func (m *Manager) ListPlatformAudit(ctx context.Context, c Caller, filter AuditFilter) (Page[AuditEvent], error) {
	if err := c.RequireAdmin("read the platform's audit trail"); err != nil {
		return Page[AuditEvent]{}, err
	}
	return m.listAudit(ctx, filter)
}

func (m *Manager) listAudit(ctx context.Context, filter AuditFilter) (Page[AuditEvent], error) {
	if filter.Since != nil && filter.Until != nil && filter.Since.After(*filter.Until) {
		return Page[AuditEvent]{}, fault.Invalid("since", "since lies after until: swap them")
	}
	p, err := m.newPager("audit/"+valueOr(filter.ProjectID, ""), filter.PageRequest)
	if err != nil {
		return Page[AuditEvent]{}, err
	}
	rows, err := m.queries.ListAuditEvents(ctx, db.ListAuditEventsParams{
		Before: p.after, RowLimit: p.rowLimit(), ProjectID: filter.ProjectID,
		Event: filter.Event, ActorID: filter.ActorID, BranchID: filter.BranchID, Since: filter.Since, Until: filter.Until,
	})
	if err != nil {
		return Page[AuditEvent]{}, fmt.Errorf("list audit events: %w", err)
	}
	return pageOf(p, rows, func(row db.AuditEvent) (AuditEvent, int64) {
		return AuditEvent{
			ID: row.ID, Event: row.Event, ProjectID: row.ProjectID, BranchID: row.BranchID,
			ActorID: row.ActorID, ActorEmail: row.ActorEmail, ActorIP: row.ActorIP, Timestamp: row.OccurredAt, Metadata: row.Metadata,
		}, row.Seq
	}), nil
}
