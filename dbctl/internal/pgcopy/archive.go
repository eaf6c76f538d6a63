package pgcopy

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"

	"axiomdb/dbctl/internal/cluster"
)

// entry is one item in an archive's table of contents.
type entry struct {
	id        uint32
	oid       uint32 // of the object in the source; 0 for comments and privileges
	label     string // kind, schema, name and owner, with spaces between and perhaps within
	dependsOn []uint32
	data      bool // rows, a position or a refresh, not a table in a schema named DATA or the like
}

// is reports whether the entry's kind starts with one of these. The kind is
// pg_dump's own text, and comes before any that a tenant chose.
func (e entry) is(kinds ...string) bool {
	return slices.ContainsFunc(kinds, func(kind string) bool { return strings.HasPrefix(e.label, kind+" ") })
}

func (e entry) ownedBy(roles []string) bool {
	return slices.Contains(roles, e.label[strings.LastIndexByte(e.label, ' ')+1:])
}

func listArchive(ctx context.Context, c *cluster.Cluster, archive *os.File) ([]entry, error) {
	if _, err := archive.Seek(0, io.SeekStart); err != nil {
		return nil, err
	}
	var listing bytes.Buffer
	if err := c.Run(ctx, cluster.Program{Name: "pg_restore", Args: []string{"--list", "--verbose"}, Stdin: archive, Stdout: &listing}); err != nil {
		return nil, err
	}
	return parseListing(listing.String())
}

// parseListing reads what pg_restore --list --verbose prints. pg_restore replaces
// line breaks in names, so each entry is one line.
func parseListing(listing string) ([]entry, error) {
	var entries []entry
	for line := range strings.SplitSeq(listing, "\n") {
		if ids, ok := strings.CutPrefix(line, ";\tdepends on:"); ok && len(entries) > 0 {
			dependsOn, err := parseNumbers(strings.Fields(ids)...)
			if err != nil {
				return nil, fmt.Errorf("read archive listing %q: %w", line, err)
			}
			entries[len(entries)-1].dependsOn = dependsOn
			continue
		}
		if line == "" || line[0] == ';' {
			continue
		}
		fields := strings.SplitN(line, " ", 4) // "id;", the catalog's oid, the object's oid, the label
		if len(fields) < 4 {
			return nil, fmt.Errorf("read archive listing %q: too few fields", line)
		}
		numbers, err := parseNumbers(strings.TrimSuffix(fields[0], ";"), fields[1], fields[2])
		if err != nil {
			return nil, fmt.Errorf("read archive listing %q: %w", line, err)
		}
		e := entry{id: numbers[0], oid: numbers[2], label: fields[3]}
		e.data = numbers[1] == 0 && e.is("TABLE DATA", "SEQUENCE SET", "MATERIALIZED VIEW DATA")
		entries = append(entries, e)
	}
	return entries, nil
}

func parseNumbers(texts ...string) ([]uint32, error) {
	numbers := make([]uint32, len(texts))
	for i, text := range texts {
		number, err := strconv.ParseUint(text, 10, 32)
		if err != nil {
			return nil, err
		}
		numbers[i] = uint32(number)
	}
	return numbers, nil
}

// restoreEntries restores part of the archive. What it creates belongs to the login's role.
func restoreEntries(ctx context.Context, login cluster.Login, archive *os.File, entries []entry) error {
	return runRestore(ctx, login.Run, archive, entries, nil, "--no-owner")
}

// runRestore commits entry by entry: one transaction over thousands of
// tables would fill the lock table that all projects share.
func runRestore(ctx context.Context, run func(context.Context, cluster.Program) error, archive *os.File, entries []entry, script io.Writer, options ...string) error {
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
	return run(ctx, cluster.Program{
		Name: "pg_restore", Args: append([]string{"--exit-on-error", "--use-list=/dev/fd/3"}, options...),
		Stdin: archive, Stdout: script, Files: []*os.File{list},
	})
}
