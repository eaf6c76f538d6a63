package pgcopy

import (
	"context"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/internal/pg/pgtools"
)

// entry is one item in an archive's table of contents. Its texts are in the source's encoding.
type entry struct {
	id                        uint32
	oid                       uint32 // of the object in the source; 0 for comments and privileges
	kind, schema, name, owner string // The name of a table's part starts with that of the table.
	sql, dropSQL, copySQL     string
	tablespace, accessMethod  string
	partitioned               bool
	dependsOn                 []uint32
}

// is reports whether the entry's kind starts with the words of one of these.
func (e entry) is(kinds ...string) bool {
	return slices.ContainsFunc(kinds, func(kind string) bool {
		rest, ok := strings.CutPrefix(e.kind, kind)
		return ok && (rest == "" || rest[0] == ' ')
	})
}

func (e entry) ownedBy(roles []string) bool { return slices.Contains(roles, e.owner) }

func (e entry) hasRows() bool { return e.kind == "TABLE DATA" }

func (e entry) qualifiedName() string { return strings.TrimPrefix(e.schema+"."+e.name, ".") }

func (e entry) String() string {
	if e.hasRows() {
		return fmt.Sprintf("rows of %q", e.qualifiedName())
	}
	return fmt.Sprintf("%s %q", strings.ToLower(strings.Replace(e.kind, "FK CONSTRAINT", "foreign key", 1)), readable(e.qualifiedName()))
}

// restoreEntries has pg_restore restore part of the archive. What it creates belongs to the login's role.
func restoreEntries(ctx context.Context, login cluster.Login, archive *os.File, entries []entry) error {
	return runRestore(ctx, login.Run, archive, entries, nil, "--no-owner")
}

func runRestore(ctx context.Context, run func(context.Context, pgtools.Program) error, archive *os.File, entries []entry, script io.Writer, options ...string) error {
	if len(entries) == 0 {
		return nil
	}
	list, err := newSpool("")
	if err != nil {
		return err
	}
	defer func() { _ = list.Close() }()
	var ids []byte
	for _, e := range entries {
		ids = fmt.Appendf(ids, "%d;\n", e.id)
	}
	if _, err := list.WriteAt(ids, 0); err != nil {
		return err
	}
	if _, err := archive.Seek(0, io.SeekStart); err != nil {
		return err
	}
	return run(ctx, pgtools.Program{
		Name: "pg_restore", Args: append([]string{"--exit-on-error", "--use-list=/dev/fd/3"}, options...),
		Stdin: archive, Stdout: script, Files: []*os.File{list},
	})
}
