package schemadiff

import (
	"fmt"
	"maps"

	"axiomdb/control/internal/tenant"
)

// The kinds that the code treats specially. The queries name the rest.
const (
	kindColumnOrder = "column_order"
	kindComment     = "comment"
	kindGrant       = "grant"
	kindOwner       = "owner"
)

type key struct{ kind, name string }

func (k key) String() string { return k.kind + " " + k.name }

// object is the smallest thing that can differ.
type object struct {
	// definition is empty if the object follows from others, as a primary key's index
	// does. It is then no change for it to come or go, but it can have parts.
	definition string
	// whole is the object that this one is a part of.
	whole key
	traits

	settled string // replay, once PostgreSQL prints it as it reads it
}

// traits are what a query may say about an object besides its definition.
type traits struct {
	// Uncopied marks what a copy leaves out.
	Uncopied bool `json:"uncopied"`
	// Verbatim marks a definition that holds users' text outside quotes.
	Verbatim bool `json:"verbatim"`
	// Operators lists those that it uses, other than PostgreSQL's own. USING, NULLIF and the like print the same for any.
	Operators string `json:"operators"`
	// Inherits names the column that this one comes from, or the first parent of a table whose order of columns this is.
	Inherits string `json:"inherits"`
	// Replay creates a temporary twin, after Setup. Options holds what the twin lacks.
	Setup   string `json:"setup"`
	Replay  string `json:"replay"`
	Options string `json:"options"`
}

type schema map[key]*object

func (s schema) equal(other schema) bool {
	return maps.EqualFunc(s, other, func(a, b *object) bool { return *a == *b })
}

// row is what each query returns for an object.
type row struct {
	Kind, Name           string
	WholeKind, WholeName string
	Definition           string
	Traits               traits
	Comment              *string
	Owner                *string
	Grants               map[string]string // by grantee
}

// builder gathers a schema within the limits.
type builder struct {
	schema schema
	bytes  int
}

func (b *builder) addRow(r row) error {
	self := key{r.Kind, r.Name}
	b.add(self, object{definition: r.Definition, whole: key{r.WholeKind, r.WholeName}, traits: r.Traits})
	if r.Comment != nil {
		b.add(key{kindComment, self.String()}, object{definition: *r.Comment, whole: self, traits: traits{Verbatim: true}})
	}
	if r.Owner != nil {
		b.add(key{kindOwner, self.String()}, object{definition: "OWNER TO " + *r.Owner, whole: self})
	}
	for grantee, privileges := range r.Grants {
		b.add(key{kindGrant, self.String() + " to " + grantee}, object{definition: privileges, whole: self})
	}
	if len(b.schema) > MaxObjects || b.bytes > MaxSchemaBytes {
		return fmt.Errorf("%w of %d objects and %d MiB", tenant.ErrTooLarge, MaxObjects, MaxSchemaBytes>>20)
	}
	return nil
}

func (b *builder) add(k key, o object) {
	b.schema[k] = &o
	b.bytes += len(k.name) + len(o.whole.name) + len(o.definition) + len(o.Replay) + len(o.Operators)
}

// finish empties the columns that only repeat their parent's, so that a change to a
// partitioned table is reported once.
func (b *builder) finish() schema {
	var repeated []*object
	for k, o := range b.schema {
		if parent := b.schema[key{k.kind, o.Inherits}]; k.kind != kindColumnOrder && parent != nil && equivalent(parent, o) {
			repeated = append(repeated, o)
		}
	}
	for _, o := range repeated {
		o.definition = ""
	}
	return b.schema
}
