//go:build !linux

package extents

import "errors"

type locator struct{}

func (*locator) locate(_ string, spans []span) ([]span, error) { return spans, errors.ErrUnsupported }
