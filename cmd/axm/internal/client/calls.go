package client

import (
	"context"
	"encoding/json"
	"maps"
	"net/http"
	"net/url"
	"strconv"
)

const maxPageSize = 200

// Original makes the type that embeds it encode as the API wrote it, so --json has every field, also future ones.
type Original struct{ raw json.RawMessage }

// MarshalJSON returns the API's text.
func (o Original) MarshalJSON() ([]byte, error) { return o.raw.MarshalJSON() }

func (o *Original) keep(raw []byte) { o.raw = raw }

// Decode reads one of the API's objects.
func Decode[T any](raw []byte) (value T, err error) {
	if keeper, ok := any(&value).(interface{ keep([]byte) }); ok {
		keeper.keep(raw)
	}
	err = json.Unmarshal(raw, &value)
	return value, err
}

// Do makes a call and decodes its answer.
func Do[T any](ctx context.Context, c *Client, request Request) (value T, err error) {
	raw, err := c.Bytes(ctx, request)
	if err != nil {
		return value, err
	}
	if value, err = Decode[T](raw); err != nil {
		return value, &UnreachableError{URL: c.URL(), Cause: errNotTheAPI}
	}
	return value, nil
}

// Get reads a resource.
func Get[T any](ctx context.Context, c *Client, path string) (T, error) {
	return Do[T](ctx, c, Request{Method: http.MethodGet, Path: path})
}

// Post is for a change that needs no job.
func Post[T any](ctx context.Context, c *Client, path string, body Fields) (T, error) {
	return Do[T](ctx, c, Request{Method: http.MethodPost, Path: path, Body: body})
}

// Patch is for a change that needs no job.
func Patch[T any](ctx context.Context, c *Client, path string, body Fields) (T, error) {
	return Do[T](ctx, c, Request{Method: http.MethodPatch, Path: path, Body: body})
}

// Delete is for a deletion that needs no job.
func Delete[T any](ctx context.Context, c *Client, path string) (T, error) {
	return Do[T](ctx, c, Request{Method: http.MethodDelete, Path: path})
}

type page struct {
	Data       []json.RawMessage `json:"data"`
	Pagination struct {
		Cursor  string `json:"cursor"`
		HasMore bool   `json:"has_more"`
	} `json:"pagination"`
}

// List reads every page of a list.
func List[T any](ctx context.Context, c *Client, path string, filter url.Values) ([]T, error) {
	items, _, err := ListFirst[T](ctx, c, path, filter, 0)
	return items, err
}

// ListFirst reads up to limit items, or all if limit is 0, and reports whether there are more.
func ListFirst[T any](ctx context.Context, c *Client, path string, filter url.Values, limit int) (items []T, more bool, err error) {
	query := url.Values{}
	maps.Copy(query, filter)
	items = []T{}
	for {
		size := maxPageSize
		if limit > 0 {
			size = min(size, limit-len(items))
		}
		query.Set("limit", strconv.Itoa(size))
		next, err := Do[page](ctx, c, Request{Method: http.MethodGet, Path: path, Query: query})
		if err != nil {
			return nil, false, err
		}
		for _, raw := range next.Data {
			item, err := Decode[T](raw)
			if err != nil {
				return nil, false, &UnreachableError{URL: c.URL(), Cause: errNotTheAPI}
			}
			items = append(items, item)
		}
		if !next.Pagination.HasMore || (limit > 0 && len(items) >= limit) {
			return items, next.Pagination.HasMore, nil
		}
		query.Set("cursor", next.Pagination.Cursor)
	}
}
