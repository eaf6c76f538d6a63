package backupstore

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/alerts"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/secrets"
	"axiomdb/internal/store"
)

const (
	archiveSuffix = ".dump"
	recordSuffix  = ".record"

	maxRecordSize = 256 << 20
)

// record is a backup's row as it lies beside the archive, for a catalog that is restored from
// before the backup. Every later release must read it, so its names in JSON never change.
type record struct {
	ID            string            `json:"id"`
	ProjectID     string            `json:"project_id"`
	BranchID      string            `json:"branch_id"`
	BranchSlug    string            `json:"branch_slug"`
	Kind          string            `json:"kind"`
	RestoreJobID  *string           `json:"restore_job_id"`
	SizeBytes     int64             `json:"size_bytes"`
	SHA256        string            `json:"sha256"`
	DatabaseBytes int64             `json:"database_bytes"`
	Manifest      []byte            `json:"manifest"`
	PgSettings    map[string]string `json:"pg_settings"`
	Warnings      []string          `json:"warnings"`
	CreatedBy     string            `json:"created_by"`
	CreatedAt     time.Time         `json:"created_at"`
	ExpiresAt     *time.Time        `json:"expires_at"`

	RoleSettings *RoleSettings `json:"role_settings,omitempty"`
}

// RoleSettings are the settings of a project's roles, as the catalog keeps them.
type RoleSettings struct {
	Settings json.RawMessage `json:"settings"`
	ReadAt   time.Time       `json:"read_at"`
}

// Record is what GetRecord finds. RoleSettings may be nil.
type Record struct {
	db.Backup
	RoleSettings *RoleSettings
}

// IDs returns what the name of a branch's archive says, or false for any other file.
func (l Location) IDs() (projectID, backupID string, isArchive bool) {
	stem, isDump := strings.CutSuffix(l.Name(), archiveSuffix)
	projectID, backupID, hasBoth := strings.Cut(stem, ".")
	return projectID, backupID, isDump && hasBoth
}

func recordOf(archive Location) (Location, bool) {
	stem, isArchive := strings.CutSuffix(archive.Key, archiveSuffix)
	return Location{archive.Store, stem + recordSuffix}, isArchive
}

func sealLabel(record Location) string { return "backup/" + record.Name() }

// PutRecord stores a finished backup's row beside its archive, with the settings of its project's roles.
// A rehearsal stores none, so that no restore adopts its archives, wherever they are copied.
func (s *Store) PutRecord(ctx context.Context, key *secrets.MasterKey, archive Location, b db.Backup) error {
	if s.IsRehearsal() {
		return nil
	}
	roleSettings, err := s.roleSettingsOf(ctx, b.ProjectID)
	if err != nil {
		return err
	}
	text, err := json.Marshal(record{
		ID: b.ID, ProjectID: b.ProjectID, BranchID: b.BranchID, BranchSlug: b.BranchSlug, Kind: b.Kind, RestoreJobID: b.RestoreJobID,
		SizeBytes: *b.SizeBytes, SHA256: *b.Sha256, DatabaseBytes: b.DatabaseBytes, Manifest: b.Manifest, PgSettings: b.PgSettings,
		Warnings: b.Warnings, CreatedBy: b.CreatedBy, CreatedAt: b.CreatedAt, ExpiresAt: b.ExpiresAt, RoleSettings: roleSettings,
	})
	if err != nil {
		return err
	}
	at, _ := recordOf(archive)
	_, err = s.Put(ctx, at, func(_ context.Context, w io.Writer) error {
		_, err := w.Write(key.Seal(text, sealLabel(at)))
		return err
	})
	return err
}

func (s *Store) roleSettingsOf(ctx context.Context, projectID string) (*RoleSettings, error) {
	if s.owner == nil {
		return nil, nil
	}
	row, err := s.owner.queries.GetRoleSettings(ctx, projectID)
	if catalog.IsNotFound(err) {
		return nil, nil
	}
	return &RoleSettings{row.Settings, row.ReadAt}, err
}

// GetRecord returns the backup that an archive belongs to. Its error is store.ErrMissing or store.ErrDamaged if the store itself works.
func (s *Store) GetRecord(ctx context.Context, key *secrets.MasterKey, archive Location) (Record, error) {
	at, _ := recordOf(archive)
	in, err := s.named(at.Store)
	if err != nil {
		return Record{}, err
	}
	sealed, err := in.ReadSmall(ctx, at.Key, maxRecordSize)
	if err != nil {
		return Record{}, err
	}
	var r record
	text, err := key.Open(sealed, sealLabel(at))
	if err == nil {
		err = json.Unmarshal(text, &r)
	}
	if err != nil {
		return Record{}, fmt.Errorf("%w: %w", store.ErrDamaged, err)
	}
	return Record{db.Backup{
		ID: r.ID, ProjectID: r.ProjectID, BranchID: r.BranchID, BranchSlug: r.BranchSlug, Kind: r.Kind, RestoreJobID: r.RestoreJobID,
		SizeBytes: &r.SizeBytes, Sha256: &r.SHA256, DatabaseBytes: r.DatabaseBytes, Manifest: r.Manifest, PgSettings: r.PgSettings,
		Warnings: r.Warnings, CreatedBy: r.CreatedBy, CreatedAt: r.CreatedAt, ExpiresAt: r.ExpiresAt,
		Status: catalog.Available, Store: &archive.Store, StoreKey: &archive.Key,
	}, r.RoleSettings}, nil
}

// Damage returns store.ErrMissing or store.ErrDamaged if err is one of them, and otherwise nil. Their texts name no path or host.
func Damage(err error) error {
	for _, lasting := range []error{store.ErrMissing, store.ErrDamaged} {
		if errors.Is(err, lasting) {
			return lasting
		}
	}
	return nil
}

// RecordDamage marks a backup whose archive could not be read for good, so that no older
// one is aged out for its sake, and raises an alert the first time. It ignores other errors.
func RecordDamage(ctx context.Context, pool *pgxpool.Pool, backup db.Backup, readErr error) error {
	damage := Damage(readErr)
	if damage == nil {
		return nil
	}
	return catalog.InTx(ctx, pool, func(tx catalog.Tx) error {
		if changed, err := tx.MarkBackupDamaged(ctx, damage.Error(), backup.ID); err != nil || changed == 0 {
			return err
		}
		return alerts.Raise(ctx, tx, alerts.Alert{
			Kind: alerts.BackupFailed, ProjectID: &backup.ProjectID,
			Message: fmt.Sprintf("backup %s of branch %s cannot be restored: %v", backup.ID, backup.BranchSlug, damage),
		})
	})
}

// reportVersions raises one alert for a run of refusals. The deletion counts as done: some keys
// lack the right on purpose, and their projects must not become impossible to delete.
func (s *Store) reportVersions(ctx context.Context, at Location, refusal error) error {
	if s.owner == nil {
		return refusal
	}
	episode := string(alerts.BackupFailed) + " versions in " + at.Store
	if refusal == nil {
		return s.owner.queries.EndAlertEpisode(ctx, episode)
	}
	return catalog.InTx(ctx, s.owner.pool, func(tx catalog.Tx) error {
		if first, err := tx.BeginAlertEpisode(ctx, episode); err != nil || first == 0 {
			return err
		}
		return alerts.Raise(ctx, tx, alerts.Alert{Kind: alerts.BackupFailed, Message: fmt.Sprintf(
			"deleted backups stay in %s, from %s on: %v: give the keys s3:ListBucketVersions and s3:DeleteObjectVersion, or have a lifecycle rule expire old versions",
			at.Store, at.Name(), refusal)})
	})
}
