// Package openapi is the API's description, and checks requests and responses against it.
//
// The files in topics/ are merged into one document. A topic may add paths, methods
// to another topic's path, and components, but may not define anything twice.
// List an operation's parameters on the operation, not on its path.
package openapi

import (
	"embed"
	"encoding/json"
	"fmt"
	"io/fs"
	"maps"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"go.yaml.in/yaml/v3"
)

//go:embed topics/*.yaml
var topics embed.FS

const documentURL = "mem:///openapi.json"

// Document is the merged description. It is safe for concurrent use.
type Document struct {
	JSON       []byte
	Operations []*Operation

	root node
}

// Load merges the topics and compiles the schemas, once. Its callers share the document, and must not change it.
var Load = sync.OnceValues(compile)

func compile() (*Document, error) {
	text, err := mergeTopics()
	if err != nil {
		return nil, fmt.Errorf("merge OpenAPI topics: %w", err)
	}
	d := &Document{JSON: text}
	if err := json.Unmarshal(text, &d.root.value); err != nil {
		return nil, fmt.Errorf("read OpenAPI document: %w", err)
	}
	compiler := jsonschema.NewCompiler()
	compiler.AssertFormat()
	// The library's own date-time admits times that Go cannot decode.
	compiler.RegisterFormat(&jsonschema.Format{Name: "date-time", Validate: checkTime})
	if err := compiler.AddResource(documentURL, d.root.value); err != nil {
		return nil, fmt.Errorf("read OpenAPI document: %w", err)
	}
	paths := d.root.at("paths")
	for _, path := range paths.keys() {
		for _, method := range paths.at(path).keys() {
			operation, err := d.compileOperation(compiler, method, path)
			if err != nil {
				return nil, fmt.Errorf("compile %s %s: %w", method, path, err)
			}
			d.Operations = append(d.Operations, operation)
		}
	}
	return d, nil
}

func checkTime(value any) error {
	if text, ok := value.(string); ok {
		return new(time.Time).UnmarshalText([]byte(text))
	}
	return nil
}

func mergeTopics() ([]byte, error) {
	files, err := fs.Glob(topics, "topics/*.yaml")
	if err != nil {
		return nil, err
	}
	merged := map[string]any{}
	for _, file := range files {
		var topic map[string]any
		text, err := topics.ReadFile(file)
		if err == nil {
			err = yaml.Unmarshal(text, &topic)
		}
		if err == nil {
			err = merge(merged, topic, nil)
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", file, err)
		}
	}
	offerIdempotency(merged)
	return json.Marshal(merged)
}

// offerIdempotency lists the Idempotency-Key header on every POST that has a caller, as the server honours it on all.
func offerIdempotency(document map[string]any) {
	paths := node{value: document}.at("paths")
	for _, path := range paths.keys() {
		if post, ok := paths.at(path, "post").value.(map[string]any); ok && !isPublic(paths.at(path, "post")) {
			parameters, _ := post["parameters"].([]any)
			post["parameters"] = append(parameters, map[string]any{"$ref": "#/components/parameters/idempotencyKey"})
		}
	}
}

// merge goes down as far as an operation or a component, which one topic defines whole.
func merge(into, from map[string]any, path []string) error {
	const wholeAt = 2
	for key, value := range from {
		present, defined := into[key]
		if !defined {
			into[key] = value
			continue
		}
		inner := append(slices.Clone(path), key)
		target, isObject := present.(map[string]any)
		source, alsoObject := value.(map[string]any)
		if !isObject || !alsoObject || len(path) == wholeAt {
			return fmt.Errorf("another topic defines %s too", strings.Join(inner, " "))
		}
		if err := merge(target, source, inner); err != nil {
			return err
		}
	}
	return nil
}

// node is a value in the document, with the JSON pointer that leads to it. A missing one has a nil value.
type node struct {
	value   any
	pointer string
}

func (n node) at(keys ...string) node {
	for _, key := range keys {
		object, _ := n.value.(map[string]any)
		escaped := strings.ReplaceAll(strings.ReplaceAll(key, "~", "~0"), "/", "~1")
		n = node{value: object[key], pointer: n.pointer + "/" + url.PathEscape(escaped)}
	}
	return n
}

func (n node) keys() []string {
	object, _ := n.value.(map[string]any)
	return slices.Sorted(maps.Keys(object))
}

func (n node) items() []node {
	array, _ := n.value.([]any)
	items := make([]node, len(array))
	for i, value := range array {
		items[i] = node{value: value, pointer: fmt.Sprintf("%s/%d", n.pointer, i)}
	}
	return items
}

func (n node) text() string {
	text, _ := n.value.(string)
	return text
}

// follow returns what n refers to, or n if it is no reference.
func (d *Document) follow(n node) node {
	if ref := n.at("$ref").text(); ref != "" {
		return d.find(ref)
	}
	return n
}

// find returns the node that the fragment of a URL points at.
func (d *Document) find(location string) node {
	_, pointer, _ := strings.Cut(location, "#/")
	pointer, _ = url.PathUnescape(pointer)
	n := d.root
	for key := range strings.SplitSeq(pointer, "/") {
		n = n.at(strings.ReplaceAll(strings.ReplaceAll(key, "~1", "/"), "~0", "~"))
	}
	return n
}
