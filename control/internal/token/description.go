package token

import (
	"time"

	"axiomdb/internal/catalog/db"
)

// Description is a token as the API shows it, without its text.
type Description struct {
	ID        string     `json:"id"`
	Kind      string     `json:"kind"`
	Name      string     `json:"name"`
	UserID    *string    `json:"user_id,omitempty"`
	ProjectID *string    `json:"project_id,omitempty"`
	BranchID  *string    `json:"branch_id,omitempty"`
	Role      *string    `json:"role,omitempty"`
	HolderID  *string    `json:"holder_id,omitempty"`
	ParentID  *string    `json:"parent_id,omitempty"`
	CreatedBy string     `json:"created_by"`
	CreatedAt time.Time  `json:"created_at"`
	ExpiresAt time.Time  `json:"expires_at"`
	RevokedAt *time.Time `json:"revoked_at"`
}

// Describe returns what the API shows of a token.
func Describe(row db.Token) Description {
	return Description{
		ID: row.ID, Kind: row.Kind, Name: row.Name, UserID: row.UserID, ProjectID: row.ProjectID, BranchID: row.BranchID, Role: row.Role,
		HolderID: row.HolderID, ParentID: row.ParentID, CreatedBy: row.CreatedBy, CreatedAt: row.CreatedAt, ExpiresAt: row.ExpiresAt, RevokedAt: row.RevokedAt,
	}
}
