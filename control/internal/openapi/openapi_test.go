package openapi

import (
	"errors"
	"strings"
	"testing"

	"axiomdb/control/internal/fault"
)

func load(t testing.TB) *Document {
	t.Helper()
	d, err := Load()
	if err != nil {
		t.Fatal(err)
	}
	return d
}

func TestTheDocumentHasNoneOfTheMistakesThatCompilingMisses(t *testing.T) {
	d := load(t)
	var walk func(node)
	walk = func(n node) {
		if d.follow(n).value == nil && n.value != nil {
			t.Errorf("%s refers to nothing", n.pointer)
		}
		for _, key := range n.keys() {
			// An unquoted comma in a YAML flow mapping starts a key without a value.
			if n.at(key).value == nil && strings.Contains(key, " ") {
				t.Errorf("%s has the stray key %q", n.pointer, key)
			}
			if key == "propertyNames" {
				t.Errorf("%s uses propertyNames, whose errors the validator reports under a random field: check keys in the service", n.pointer)
			}
			walk(n.at(key))
		}
		for _, item := range n.items() {
			walk(item)
		}
	}
	walk(d.root)
}

func TestTopicsMayShareAPathButNotAnOperation(t *testing.T) {
	topic := func(method, field string) map[string]any {
		return map[string]any{"paths": map[string]any{"/a": map[string]any{method: map[string]any{field: "x"}}}}
	}
	merged := topic("get", "summary")
	if err := merge(merged, topic("post", "summary"), nil); err != nil || len(node{value: merged}.at("paths", "/a").keys()) != 2 {
		t.Errorf("got %v, %v", merged, err)
	}
	if err := merge(merged, topic("get", "description"), nil); err == nil {
		t.Error("two topics defined one operation")
	}
}

func TestAResponseThatDepartsFromTheDocumentIsCaught(t *testing.T) {
	var health *Operation
	for _, operation := range load(t).Operations {
		if operation.Matches("GET", "/healthz") {
			health = operation
		}
	}
	for _, c := range []struct {
		status            int
		contentType, body string
		fits              bool
	}{
		{200, jsonType, `{"status": "ok"}`, true},
		{200, jsonType, `{"status": "ok", "more": 1}`, false},
		{200, "text/plain", `{"status": "ok"}`, false},
		{201, jsonType, `{"status": "ok"}`, false},
		{503, jsonType, `{"error": "UNAVAILABLE", "message": "Wait.", "request_id": "req_a"}`, true},
		{503, jsonType, `{"error": "UNAVAILABLE", "message": "Wait."}`, false},
	} {
		if err := health.CheckResponse(c.status, c.contentType, []byte(c.body)); (err == nil) != c.fits {
			t.Errorf("%+v: got %v", c, err)
		}
	}
}

func FuzzARequestIsReadOrRefusedAsInvalid(f *testing.F) {
	d := load(f)
	f.Add(`{"name": "a", "tags": {"0": []}, "network_rules": [{"cidr": 1}], "expires_at": "0"}`, "limit=1&tags=a:b&tags=%00")
	f.Add(`{"slug": "abc", "team": [[]], "copy_tables": ["a.b", "a.b"]}`, "cursor=;&limit=-9223372036854775808")
	f.Fuzz(func(t *testing.T, body, query string) {
		for _, operation := range d.Operations {
			_, bodyErr := operation.ReadBody([]byte(body))
			_, queryErr := operation.ReadQuery(query)
			for _, err := range []error{bodyErr, queryErr} {
				if refusal, ok := errors.AsType[*fault.Error](err); err != nil && (!ok || refusal.Code != fault.Validation) {
					t.Errorf("%s: got %v", operation.ID, err)
				}
			}
		}
	})
}
