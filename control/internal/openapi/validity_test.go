package openapi

import (
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
)

func TestTheDocumentIsValidOpenAPI31(t *testing.T) {
	document, err := openapi3.NewLoader().LoadFromData(load(t).JSON)
	if err != nil {
		t.Fatal(err)
	}
	if err := document.Validate(t.Context()); err != nil || document.OpenAPI != "3.1.0" {
		t.Fatalf("version %s: %v", document.OpenAPI, err)
	}
	for path, item := range document.Paths.Map() {
		// A key belongs to a caller, and whoever signs in is none yet.
		if item.Post != nil && (item.Post.Security == nil || len(*item.Post.Security) > 0) && item.Post.Parameters.GetByInAndName("header", "Idempotency-Key") == nil {
			t.Errorf("POST %s does not offer Idempotency-Key", path)
		}
	}
}
