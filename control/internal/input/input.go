// Package input holds the checks of requests that several services share. A request arrives with the shape
// that the OpenAPI document gives it; what depends on state or on limits is checked by its service.
package input

import (
	"encoding/json"
	"maps"
	"reflect"
	"slices"
	"time"

	"axiomdb/control/internal/fault"
	"axiomdb/internal/duration"
)

// Or returns what an optional field holds, or fallback if it was left out.
func Or[T any](field *T, fallback T) T {
	if field == nil {
		return fallback
	}
	return *field
}

// CheckExpiry wants an end in the future, and no further off than longest.
func CheckExpiry(field string, end, now time.Time, longest time.Duration) error {
	switch {
	case !end.After(now):
		return fault.Invalid(field, "%s must lie in the future, and it is now %s", field, now.Format(time.RFC3339))
	case end.After(now.Add(longest)):
		return fault.Invalid(field, "%s must lie within %s from now", field, duration.Format(longest))
	}
	return nil
}

// ExpiryIn turns an optional duration from now into a time, which is nil for never.
func ExpiryIn(field string, text *string, now time.Time, longest time.Duration) (*time.Time, error) {
	if text == nil {
		return nil, nil
	}
	length, err := duration.ParseStrict(*text)
	if err != nil {
		return nil, fault.Invalid(field, "%v", err)
	}
	end := now.Add(length)
	return &end, CheckExpiry(field, end, now, longest)
}

const longestOverlap = 30 * duration.Day

// Overlap reads how long passwords that are ending should go on working.
func Overlap(text string) (time.Duration, error) {
	overlap, err := duration.ParseStrict(text)
	switch {
	case err != nil:
		return 0, fault.Invalid("overlap", "%v", err)
	case overlap > longestOverlap:
		return 0, fault.Invalid("overlap", "overlap must be from 0s to %s", duration.Format(longestOverlap))
	}
	return overlap, nil
}

// RequireRepeated refuses a patch that gives a new value to a field of resource that changeable lacks.
func RequireRepeated(named map[string]any, resource, changeable any) error {
	present, free := JSONFields(resource), JSONFields(changeable)
	for _, field := range slices.Sorted(maps.Keys(named)) {
		if _, isFree := free[field]; !isFree && !reflect.DeepEqual(named[field], present[field]) {
			return fault.Invalid(field, "%s cannot be changed: leave it out, or repeat its present value", field)
		}
	}
	return nil
}

// JSONFields returns a resource as the API shows it. Our resources always encode.
func JSONFields(resource any) (fields map[string]any) {
	text, _ := json.Marshal(resource)
	_ = json.Unmarshal(text, &fields)
	return fields
}
