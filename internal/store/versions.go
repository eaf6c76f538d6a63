package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/minio/minio-go/v7"
)

// ErrVersionsStay says that a deletion has only hidden a file, and that trying again would not help.
var ErrVersionsStay = errors.New("the bucket keeps versions, and refuses to list or delete them")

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
		return fmt.Errorf("%w (%.200s)", ErrVersionsStay, err.Error())
	}
	return err
}
