package pgcopy

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"axiomdb/dbctl/internal/cluster"
)

// manifestVersion rises only when older releases would restore a new manifest wrongly.
// A field that they may ignore needs no new version.
const manifestVersion = 1

// manifest is the stored form of an inventory, which every later release must read. So it has
// types of its own, whose names in JSON and whose meanings never change: that includes what objectCountsSQL
// counts, how usesSQL names things, and how a checksum is computed.
type manifest struct {
	Version         int               `json:"version"`
	ArchiveBytes    int64             `json:"archive_bytes"`
	Locale          storedLocale      `json:"locale"`
	HasPublic       bool              `json:"has_public"`
	PublicRenamedTo string            `json:"public_renamed_to"`
	Settings        []storedSetting   `json:"settings"`
	Counts          []storedCount     `json:"counts"`
	Extensions      []storedExtension `json:"extensions"`
	Ownerships      []storedOwnership `json:"handovers"`
	Views           []storedRelation  `json:"populated_views"`
	Pathless        []storedFunction  `json:"pathless_functions"`
	Warnings        []string          `json:"warnings"`

	// The first manifests lack these.
	Formats  map[string]string `json:"formats"`
	BranchID string            `json:"branch_id"`

	// Later ones still lack these. A manifest that has them has a list of uses, if only an empty one.
	Uses        []storedUse         `json:"uses"`
	Orders      []storedOrder       `json:"column_orders"`
	Derived     []storedDerived     `json:"derived"`
	RoleFormats []map[string]string `json:"role_formats"`

	// Only a dedicated branch can have these.
	Roles cluster.AddedRoles `json:"added_roles,omitzero"`
}

type storedUse struct {
	Object  string   `json:"object"`
	Entries []uint32 `json:"entries"`
	Used    []string `json:"used"`
	Schemas []string `json:"operator_schemas"`
}

type storedOrder struct {
	OID     uint32   `json:"oid"`
	Columns []string `json:"columns"`
}

type storedDerived struct {
	OID         uint32   `json:"oid"`
	Schema      string   `json:"schema"`
	Name        string   `json:"name"`
	Column      string   `json:"column"`
	Inputs      []string `json:"inputs"`
	Partitioned bool     `json:"partitioned"`
	Checksum    string   `json:"checksum"`
}

type storedLocale struct {
	Encoding string `json:"encoding"`
	Collate  string `json:"collate"`
	CType    string `json:"ctype"`
	Provider string `json:"provider"`
	Name     string `json:"name"`
	ICURules string `json:"icu_rules"`
}

type storedSetting struct {
	Role  string `json:"role"`
	Name  string `json:"name"`
	Value string `json:"value"`
}

type storedCount struct {
	Schema string `json:"schema"`
	Kind   string `json:"kind"`
	Count  int64  `json:"count"`
}

type storedExtension struct {
	OID         uint32 `json:"oid"`
	SchemaOID   uint32 `json:"schema_oid"`
	Name        string `json:"name"`
	Schema      string `json:"schema"`
	Version     string `json:"version"`
	Comment     string `json:"comment"`
	NeedsSchema bool   `json:"needs_schema"`
	ByProject   bool   `json:"by_project"`
}

type storedOwnership struct {
	Kind     string `json:"kind"`
	Identity string `json:"identity"`
	Schema   string `json:"schema"`
	Role     string `json:"role"`
}

type storedRelation struct {
	OID    uint32 `json:"oid"`
	Schema string `json:"schema"`
	Name   string `json:"name"`
}

type storedFunction struct {
	OID       uint32 `json:"oid"`
	Schema    string `json:"schema"`
	Signature string `json:"signature"`
}

func writeManifest(img *image, archiveBytes int64) ([]byte, error) {
	keys := slices.SortedFunc(maps.Keys(img.objectCounts), func(a, b countKey) int { return strings.Compare(a.Schema+a.Kind, b.Schema+b.Kind) })
	return json.Marshal(manifest{
		Version: manifestVersion, ArchiveBytes: archiveBytes, Locale: storedLocale(img.locale),
		HasPublic: img.public.exists, PublicRenamedTo: img.public.renamedTo, Warnings: img.warnings,
		Formats: img.formats, BranchID: img.branchID, RoleFormats: img.roleFormats, Roles: img.roles,
		Uses:       convert(img.uses, func(u use) storedUse { return storedUse(u) }),
		Orders:     convert(img.orders, func(o columnOrder) storedOrder { return storedOrder(o) }),
		Derived:    convert(img.derived, func(d derived) storedDerived { return storedDerived(d) }),
		Settings:   convert(img.settings, func(s cluster.Setting) storedSetting { return storedSetting(s) }),
		Counts:     convert(keys, func(k countKey) storedCount { return storedCount{k.Schema, k.Kind, img.objectCounts[k]} }),
		Extensions: convert(img.extensions, func(x extension) storedExtension { return storedExtension(x) }),
		Ownerships: convert(img.ownerships, func(h ownership) storedOwnership { return storedOwnership(h) }),
		Views:      convert(img.views, func(v relation) storedRelation { return storedRelation(v) }),
		Pathless:   convert(img.pathless, func(f pathlessFunction) storedFunction { return storedFunction(f) }),
	})
}

// readManifest returns the image that the archive and its manifest make up.
func readManifest(text []byte, archive *os.File) (*image, error) {
	var m manifest
	err := json.Unmarshal(text, &m)
	switch { // The version comes first, since a later one may give a field another type.
	case m.Version > manifestVersion:
		return nil, fmt.Errorf("%w: its manifest has version %d, which needs a later release of AxiomDB", ErrBadBackup, m.Version)
	case err != nil:
		return nil, fmt.Errorf("%w: read its manifest: %w", ErrBadBackup, err)
	case m.Version < 1:
		return nil, fmt.Errorf("%w: its manifest has no version", ErrBadBackup)
	}
	info, err := archive.Stat()
	if err != nil {
		return nil, fmt.Errorf("read archive: %w", err)
	}
	if info.Size() != m.ArchiveBytes {
		return nil, fmt.Errorf("%w: its archive has %d bytes, and had %d when it was made", ErrBadBackup, info.Size(), m.ArchiveBytes)
	}
	inv := &inventory{
		scope: backupScope, encoding: m.Locale.Encoding, objectCounts: objectCounts{}, warnings: m.Warnings, formats: m.Formats,
		oldManifest: m.Uses == nil, roleFormats: m.RoleFormats, roles: m.Roles,
		uses:       convert(m.Uses, func(u storedUse) use { return use(u) }),
		orders:     convert(m.Orders, func(o storedOrder) columnOrder { return columnOrder(o) }),
		derived:    convert(m.Derived, func(d storedDerived) derived { return derived(d) }),
		public:     publicSchema{exists: m.HasPublic, renamedTo: m.PublicRenamedTo},
		settings:   convert(m.Settings, func(s storedSetting) cluster.Setting { return cluster.Setting(s) }),
		extensions: convert(m.Extensions, func(x storedExtension) extension { return extension(x) }),
		ownerships: convert(m.Ownerships, func(h storedOwnership) ownership { return ownership(h) }),
		views:      convert(m.Views, func(v storedRelation) relation { return relation(v) }),
		pathless:   convert(m.Pathless, func(f storedFunction) pathlessFunction { return pathlessFunction(f) }),
	}
	for _, c := range m.Counts {
		inv.objectCounts[countKey{c.Schema, c.Kind}] = c.Count
	}
	return &image{inventory: inv, locale: cluster.Locale(m.Locale), archive: archive, branchID: m.BranchID}, nil
}

// BranchOf returns the id of the branch that a backup is of, or "" if its manifest does not tell.
func BranchOf(text []byte) string {
	var m manifest
	_ = json.Unmarshal(text, &m) // The restore says what is wrong.
	return m.BranchID
}

func convert[From, To any](all []From, each func(From) To) []To {
	converted := make([]To, len(all))
	for i, one := range all {
		converted[i] = each(one)
	}
	return converted
}
