package manager

import (
	"context"
	"encoding/json"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/audit"
	"axiomdb/internal/catalog/db"
)

// PostgreSQL's errors quote the values that they are about. So what went wrong in
// a copy of data is shown only to those who could have asked for that copy.
const withheld = "this text may quote rows, so it is shown only to the project's members and owners"

func (s standing) seesRows() bool { return s.require(copyData) == nil }

func (s standing) showBranch(row db.Branch) Branch {
	if isData(row.Copy) {
		row.Failure = s.failure(row.Failure)
	}
	if isData(row.Copy) || row.Protected { // Only a restore gives main warnings.
		row.Warnings = s.warnings(row.Warnings)
	}
	return describeBranch(row)
}

func (s standing) showJob(row db.Job) Job {
	if isData(row.Copy) {
		row.Failure, row.Warnings = s.failure(row.Failure), s.warnings(row.Warnings)
	}
	return describeJob(row)
}

func (s standing) showBackup(row db.Backup) Backup {
	row.TrialFailure, row.Warnings = s.failure(row.TrialFailure), s.warnings(row.Warnings)
	return describeBackup(row)
}

func (s standing) failure(reason *string) *string {
	if reason == nil || s.seesRows() {
		return reason
	}
	return new(withheld)
}

func (s standing) warnings(texts []string) []string {
	if len(texts) == 0 || s.seesRows() {
		return texts
	}
	return []string{withheld}
}

func (m *Manager) withholdReasons(ctx context.Context, events []AuditEvent) {
	for i, event := range events {
		if m.mayQuoteRows(ctx, event) {
			metadata := jsonFields(event.Metadata)
			metadata["reason"] = withheld
			events[i].Metadata, _ = json.Marshal(metadata) // It has just been decoded.
		}
	}
}

// mayQuoteRows is also true in doubt.
func (m *Manager) mayQuoteRows(ctx context.Context, event AuditEvent) bool {
	switch event.Event {
	case audit.Name(audit.BranchResetFailed{}), audit.Name(audit.BranchRestoreFailed{}):
		return true
	case audit.Name(audit.BranchFailed{}):
		branch, err := m.queries.GetBranch(ctx, valueOr(event.BranchID, ""))
		return err != nil || isData(branch.Copy)
	}
	return false
}

func isData(kind *string) bool { return valueOr(kind, "") == catalog.DataCopy }
