package control_test

import (
	"bytes"
	"encoding/json"
	"io"
	"maps"
	"net/http"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"
)

var secretPattern = regexp.MustCompile(`paseto_v4_(v4\.public\.[\w-]+)|postgresql://\w+:(\w+)@`)

type object = map[string]any

// client calls the API with one token, and checks every response against the OpenAPI document.
type client struct {
	p       *platform
	token   string
	headers map[string]string
}

func (p *platform) as(token string) client { return client{p: p, token: token} }

func (c client) with(header, value string) client {
	headers := map[string]string{header: value}
	for name, value := range c.headers {
		headers[name] = value
	}
	c.headers = headers
	return c
}

func (c client) async() client { return c.with("Prefer", "respond-async") }

func (c client) get(path string) reply             { return c.do(http.MethodGet, path, nil) }
func (c client) post(path string, body any) reply  { return c.do(http.MethodPost, path, body) }
func (c client) patch(path string, body any) reply { return c.do(http.MethodPatch, path, body) }
func (c client) delete(path string) reply          { return c.do(http.MethodDelete, path, nil) }

// do sends a string or a reader as it is, and any other body as JSON. Any goroutine may call it.
func (c client) do(method, path string, body any) reply {
	r := reply{t: c.p.t, call: method + " " + path}
	if err := c.exchange(method, path, encode(body), &r); err != nil {
		c.p.t.Errorf("%s: %v", r.call, err)
	}
	for _, text := range []string{r.raw, c.token} {
		if !strings.Contains(text, "paseto_v4_") && !strings.Contains(text, "postgresql://") {
			continue // The pattern is slow on long answers, above all under the race detector.
		}
		for _, match := range secretPattern.FindAllStringSubmatch(text, -1) {
			c.p.noteSecret(match[1] + match[2])
		}
	}
	return r
}

func encode(body any) io.Reader {
	switch body := body.(type) {
	case nil:
		return nil
	case string:
		return strings.NewReader(body)
	case io.Reader:
		return body
	}
	text, _ := json.Marshal(body)
	return bytes.NewReader(text)
}

func (c client) exchange(method, path string, body io.Reader, r *reply) error {
	request, err := http.NewRequestWithContext(c.p.t.Context(), method, c.p.url+path, body)
	if err != nil {
		return err
	}
	if c.token != "" {
		request.Header.Set("Authorization", "Bearer "+c.token)
	}
	for name, value := range c.headers {
		request.Header.Set(name, value)
	}
	response, err := c.p.http.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	raw, err := io.ReadAll(response.Body)
	if err != nil {
		return err
	}
	r.status, r.header, r.raw = response.StatusCode, response.Header, string(raw)
	_ = json.Unmarshal(raw, &r.body) // The document says which responses are JSON.

	document, err := loadDocument()
	if err != nil {
		return err
	}
	operation := document.Operations[0] // Without a route there is only the error, which all operations share.
	escaped := request.URL.EscapedPath()
	for _, candidate := range document.Operations {
		if candidate.Matches(method, escaped) {
			operation = candidate
		}
	}
	return operation.CheckResponse(r.status, r.header.Get("Content-Type"), raw)
}

type reply struct {
	t      *testing.T
	call   string
	status int
	header http.Header
	raw    string
	body   any
}

// at follows a path such as data.0.slug. What is missing is nil.
func (r reply) at(path string) any {
	value := r.body
	for step := range strings.SplitSeq(path, ".") {
		switch container := value.(type) {
		case object:
			value = container[step]
		case []any:
			value = nil
			if i, err := strconv.Atoi(step); err == nil && i < len(container) {
				value = container[i]
			}
		default:
			return nil
		}
	}
	return value
}

func (r reply) text(path string) string {
	text, _ := r.at(path).(string)
	return text
}

// column returns one field of each item of a page.
func (r reply) column(field string) []string {
	var values []string
	for i := 0; r.at("data."+strconv.Itoa(i)) != nil; i++ {
		values = append(values, r.text("data."+strconv.Itoa(i)+"."+field))
	}
	return values
}

// unsampled returns a branch without its sizes, which the next sample may change at any time.
func (r reply) unsampled() object {
	fields := maps.Clone(r.body.(object))
	delete(fields, "storage_bytes")
	delete(fields, "own_bytes")
	return fields
}

func (r reply) is(status int) reply {
	r.t.Helper()
	if r.status != status {
		r.t.Fatalf("%s: got %d %s, want %d", r.call, r.status, r.raw, status)
	}
	return r
}

// has compares the values at some paths, as JSON.
func (r reply) has(want object) reply {
	r.t.Helper()
	for path, value := range want {
		var asJSON any
		text, _ := json.Marshal(value)
		_ = json.Unmarshal(text, &asJSON)
		if !reflect.DeepEqual(r.at(path), asJSON) {
			r.t.Errorf("%s: %s is %v, want %s, in %s", r.call, path, r.at(path), text, r.raw)
		}
	}
	return r
}

func (r reply) fails(status int, code string) reply {
	r.t.Helper()
	return r.is(status).has(object{"error": code})
}

func (r reply) says(words string) reply {
	r.t.Helper()
	if !strings.Contains(r.text("message"), words) {
		r.t.Errorf("%s: the message lacks %q: %s", r.call, words, r.raw)
	}
	return r
}

func (r reply) invalid(field, words string) reply {
	r.t.Helper()
	if r.status != http.StatusBadRequest || r.text("field") != field {
		r.t.Errorf("%s: got %d %s, want a 400 about %q", r.call, r.status, r.raw, field)
	}
	return r.has(object{"error": "VALIDATION_ERROR"}).says(words)
}

// race makes n calls at once and counts the answers by error code, or by status where there is none.
func race(n int, call func(i int) reply) map[string]int {
	replies := make([]reply, n)
	var calls sync.WaitGroup
	for i := range n {
		calls.Go(func() { replies[i] = call(i) })
	}
	calls.Wait()
	counts := map[string]int{}
	for _, r := range replies {
		if code := r.text("error"); code != "" {
			counts[code]++
		} else {
			counts[strconv.Itoa(r.status)]++
		}
	}
	return counts
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}
