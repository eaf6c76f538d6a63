package control_test

import (
	"fmt"
	"strings"
	"testing"
)

func TestChangesTouchOnlyTheirOwnEntries(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject(object{"tags": object{"a": "1", "b": "2", "c": "3"}, "copy_tables": []string{"s.a", "s.b"}})
	changes := object{
		"tag_changes":        object{"a": nil, "b": "", "d": "4", "absent": nil},
		"copy_table_changes": object{"add": []string{"s.b", "s.c"}, "remove": []string{"s.a", "s.absent"}},
	}
	changed := object{"tags": object{"b": "", "c": "3", "d": "4"}, "copy_tables": []string{"s.b", "s.c"}}
	for range 2 {
		p.admin.patch(shop.path, changes).is(200).has(changed)
	}
	p.lastEvent().has(object{"metadata.new": changed})

	tags, tables := object{}, []string{}
	for i := range 199 {
		tags[fmt.Sprint("k", i%48)], tables = "v", append(tables, fmt.Sprint("s.t", i))
	}
	for says, patch := range map[string]object{
		"51 tags":                {"tag_changes": tags},
		"keys of 1 to 128":       {"tag_changes": object{strings.Repeat("k", 129): "v"}},
		"tags replaces":          {"tag_changes": object{}, "tags": object{}},
		"201 tables":             {"copy_table_changes": object{"add": tables}},
		"both added and removed": {"copy_table_changes": object{"add": []string{"s.x"}, "remove": []string{"s.x"}}},
		"copy_tables replaces":   {"copy_table_changes": object{}, "copy_tables": []string{}},
	} {
		field := "tag_changes"
		if patch[field] == nil {
			field = "copy_table_changes"
		}
		p.admin.patch(shop.path, patch).invalid(field, says)
	}
	p.admin.get(shop.path).has(changed)
	equal(t, "events", p.events(shop.id), []string{"PROJECT_CREATED", "PROJECT_UPDATED"})
	p.admin.patch(shop.path, object{"copy_table_changes": object{"remove": []string{"s.b", "s.c"}}}).is(200).has(object{"copy_tables": []string{}})
}
