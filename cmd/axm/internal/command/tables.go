package command

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/render"
)

type table struct {
	client.Original
	Schema      string   `json:"schema"`
	Name        string   `json:"name"`
	Kind        string   `json:"kind"`
	Comment     string   `json:"comment"`
	SizeBytes   int64    `json:"size_bytes"`
	RowEstimate *int64   `json:"row_estimate"`
	PrimaryKey  []string `json:"primary_key"`
	Columns     []struct {
		Name     string `json:"name"`
		Type     string `json:"type"`
		Nullable bool   `json:"nullable"`
		Default  string `json:"default"`
		Identity bool   `json:"identity"`
		Comment  string `json:"comment"`
	} `json:"columns"`
	UniqueKeys []struct {
		Columns []string `json:"columns"`
	} `json:"unique_keys"`
	ForeignKeys []struct {
		Columns    []string `json:"columns"`
		References struct {
			Schema string `json:"schema"`
			Name   string `json:"name"`
		} `json:"references"`
	} `json:"foreign_keys"`
}

func (t table) fullName() string { return t.Schema + "." + t.Name }

// keysOf says which keys a column is part of.
func (t table) keysOf(column string) string {
	var keys []string
	if slices.Contains(t.PrimaryKey, column) {
		keys = append(keys, "primary")
	}
	for _, key := range t.UniqueKeys {
		if slices.Contains(key.Columns, column) {
			keys = append(keys, "unique ("+strings.Join(key.Columns, ", ")+")")
		}
	}
	for _, key := range t.ForeignKeys {
		if slices.Contains(key.Columns, column) {
			keys = append(keys, "references "+key.References.Schema+"."+key.References.Name)
		}
	}
	return strings.Join(keys, ", ")
}

func (a *app) tablesCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "tables [BRANCH] [TABLE]",
		Short:   "List a branch's tables and views, or one's columns",
		Example: "  axm tables main\n  axm tables main public.orders",
		Args:    arguments(0, 2), ValidArgsFunction: firstArgument(a.completeBranches),
		RunE: a.onBranchThen(func(ctx context.Context, branch client.Branch, rest []string) error {
			tables, err := client.List[table](ctx, a.api, client.Path("branches", branch.ID, "tables"), nil)
			if err != nil {
				return err
			}
			if len(rest) > 0 {
				return a.showTable(branch, tables, rest[0])
			}
			header := []string{"TABLE", "KIND", "ROWS (ABOUT)", "SIZE", "COMMENT"}
			return render.List(a.out, tables, branch.FullName()+" has no tables.", header, func(t table) render.Row {
				rows := ""
				if t.RowEstimate != nil {
					rows = fmt.Sprint(*t.RowEstimate)
				}
				return render.Row{render.Name(t.fullName()), t.Kind, rows, render.Bytes(t.SizeBytes), t.Comment}
			})
		}),
	}
}

func (a *app) showTable(branch client.Branch, tables []table, name string) error {
	tables = slices.DeleteFunc(tables, func(t table) bool { return t.Name != name && t.fullName() != name })
	if len(tables) > 1 {
		return usagef("several schemas have a table %s", name).withHint("Name it like %s.", tables[0].fullName())
	}
	found, err := theOne(tables, "table "+name, "axm tables "+branch.FullName())
	if err != nil {
		return err
	}
	return a.out.Result(found, func() {
		var rows []render.Row
		for _, column := range found.Columns {
			if column.Identity {
				column.Default = "identity"
			}
			rows = append(rows, render.Row{render.Name(column.Name), column.Type, yesOrNo(column.Nullable), column.Default, found.keysOf(column.Name), column.Comment})
		}
		a.out.Table([]string{"COLUMN", "TYPE", "NULLABLE", "DEFAULT", "KEYS", "COMMENT"}, rows)
	})
}
