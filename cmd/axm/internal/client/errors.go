package client

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"time"
)

// Error is a refusal by the API, or the failure of a job.
type Error struct {
	Original
	Status    int             `json:"-"` // 0 for a job.
	Code      string          `json:"error"`
	Message   string          `json:"message"`
	Field     string          `json:"field"`
	ID        string          `json:"id"`
	JobID     string          `json:"job_id"`
	RequestID string          `json:"request_id"`
	Result    json.RawMessage `json:"result"`
	Passwords json.RawMessage `json:"passwords"`

	retryAfter time.Duration
}

func (e *Error) Error() string { return e.Message }

// HasCode reports whether err is the API's error with this code, such as NOT_FOUND.
func HasCode(err error, code string) bool {
	refusal, ok := errors.AsType[*Error](err)
	return ok && refusal.Code == code
}

// UnreachableError says that the API gave no answer, or that something else answered.
type UnreachableError struct {
	URL   string
	Cause error

	transient bool
}

func (e *UnreachableError) Error() string { return fmt.Sprintf("cannot reach %s: %v", e.URL, e.Cause) }
func (e *UnreachableError) Unwrap() error { return e.Cause }

var errNotTheAPI = errors.New("what answers there is not AxiomDB's API")

func (c *Client) refusal(response *http.Response) error {
	status := response.StatusCode
	if status < http.StatusBadRequest {
		return &UnreachableError{URL: c.URL(), Cause: fmt.Errorf("it redirects to %q, and tokens do not follow redirects", response.Header.Get("Location"))}
	}
	body, _ := io.ReadAll(io.LimitReader(response.Body, maxAnswerSize)) // A part of it does not decode.
	refusal, err := Decode[Error](body)
	if err != nil || refusal.Code == "" || refusal.Message == "" {
		return &UnreachableError{
			URL: c.URL(), Cause: fmt.Errorf("%w (HTTP %d)", errNotTheAPI, status),
			transient: status >= http.StatusBadGateway && status <= http.StatusGatewayTimeout,
		}
	}
	seconds, _ := strconv.ParseUint(response.Header.Get("Retry-After"), 10, 16)
	refusal.Status, refusal.retryAfter = status, time.Duration(seconds)*time.Second
	return &refusal
}
