package backupstore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/minio/minio-go/v7"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/alerts"
)

// errVersionsStay says that a deletion has only hidden a file, and that trying again would not help.
var errVersionsStay = errors.New("the bucket keeps versions, and refuses to list or delete them")

// removeObject leaves nothing of a key, where a bucket with versioning would only hide it.
func (b *bucket) removeObject(ctx context.Context, key string) error {
	found, err := b.client.StatObject(ctx, b.name, key, minio.StatObjectOptions{})
	if err != nil && minio.ToErrorResponse(err).Code != minio.NoSuchKey {
		return err
	}
	if err := b.client.RemoveObject(ctx, b.name, key, minio.RemoveObjectOptions{}); err != nil {
		return err
	}
	ids, err := b.listVersions(ctx, key, true)
	switch isVersioned := found.IsDeleteMarker || found.VersionID != "" && found.VersionID != "null"; {
	case err == nil:
		return b.removeVersions(ctx, key, ids)
	case isVersioned:
		return explainRefusal(err)
	}
	return nil // A bucket without versioning needs no right to list them, and its service may not know the request.
}

// listVersions puts the delete markers last, since a file comes back if they go before its versions.
func (b *bucket) listVersions(ctx context.Context, key string, withLatest bool) (ids []string, err error) {
	var markers []string
	for version := range b.client.ListObjectsIter(ctx, b.name, minio.ListObjectsOptions{Prefix: key, WithVersions: true}) {
		switch err = cmp.Or(err, version.Err); {
		case version.Key != key || version.IsLatest && !withLatest:
		case version.IsDeleteMarker:
			markers = append(markers, version.VersionID)
		default:
			ids = append(ids, version.VersionID)
		}
	}
	return append(ids, markers...), cmp.Or(err, ctx.Err())
}

func (b *bucket) removeVersions(ctx context.Context, key string, ids []string) error {
	for _, id := range ids {
		err := b.client.RemoveObject(ctx, b.name, key, minio.RemoveObjectOptions{VersionID: id})
		if err != nil && minio.ToErrorResponse(err).StatusCode != http.StatusNotFound {
			return explainRefusal(err)
		}
	}
	return nil
}

// explainRefusal knows missing rights and locked versions, for which services differ in their answers.
func explainRefusal(err error) error {
	switch minio.ToErrorResponse(err).StatusCode {
	case http.StatusBadRequest, http.StatusUnauthorized, http.StatusForbidden, http.StatusMethodNotAllowed, http.StatusNotImplemented:
		return fmt.Errorf("%w (%.200s)", errVersionsStay, err.Error())
	}
	return err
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
