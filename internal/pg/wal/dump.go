package wal

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"axiomdb/internal/pg/pgtools"
)

// ErrBroken says that the valid records end before the position that was asked for. That is also how the WAL of a stopped server ends.
var ErrBroken = errors.New("the WAL breaks off")

// BrokenError is ErrBroken with its place.
type BrokenError struct {
	// After is where the last valid record begins, or the start if there is none.
	After LSN
	cause error
}

func (e *BrokenError) Error() string { return fmt.Sprintf("%v: %v", ErrBroken, e.cause) }

func (e *BrokenError) Unwrap() []error { return []error{ErrBroken, e.cause} }

var errNoRecord = errors.New("no valid record begins")

const (
	brokenAfter = "error in WAL record at "
	pageBytes   = 8192
)

// maxLine has room for the commit of a million subtransactions.
const maxLine = 256 << 20

// Dump gives each the lines of pg_waldump for the records that lie wholly between two positions, until it returns false.
// Without managers, such as "Heap", it shows those of all. A line is valid only during its call.
func (d Dir) Dump(ctx context.Context, tools pgtools.Tools, from, to LSN, managers []string, each func(line []byte) bool) error {
	err := d.dump(ctx, tools, from, to, managers, each)
	if !errors.Is(err, errNoRecord) {
		return err
	}
	// pg_waldump says the same of a damaged first record as of none. A record on a later page tells them apart.
	for _, later := range pagesToProbe(from, to) {
		found := false
		failure := d.dump(ctx, tools, later, to, nil, func([]byte) bool { found = true; return false })
		if found {
			return &BrokenError{from, err}
		} else if failure != nil && !errors.Is(failure, errNoRecord) {
			return failure
		}
	}
	return nil
}

// pagesToProbe lie ever further apart. The next file's first is among them, since a file that was ended early has empty pages.
func pagesToProbe(from, to LSN) (pages []LSN) {
	first, nextFile := from&^(pageBytes-1), (from.Segment() + 1).Start()
	for ahead := LSN(pageBytes); first+ahead < min(to, nextFile); ahead *= 4 {
		pages = append(pages, first+ahead)
	}
	if nextFile < to {
		pages = append(pages, nextFile)
	}
	return pages
}

func (d Dir) dump(ctx context.Context, tools pgtools.Tools, from, to LSN, managers []string, each func(line []byte) bool) error {
	if from >= to {
		return nil
	}
	// pg_waldump would wait five seconds for a file that is missing.
	for s := from.Segment(); s <= (to - 1).Segment(); s++ {
		if err := d.Read(s, nil); err != nil {
			return err
		}
	}
	args := []string{"--path", d.Path, "--start", from.String(), "--end", to.String()}
	for _, manager := range managers {
		args = append(args, "--rmgr", manager)
	}
	// Without names it takes the files' size from any file in the folder, and fails on one that is still empty.
	args = append(args, from.Segment().Name(d.Timeline), (to - 1).Segment().Name(d.Timeline))
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	// The program writes 4 kB at a time. A pipe of the system's spares a second goroutine that would wake for each.
	output, pipe, err := os.Pipe()
	if err != nil {
		return err
	}
	defer output.Close()
	ended := make(chan error, 1)
	go func() {
		defer pipe.Close()
		ended <- tools.Run(ctx, pgtools.Program{Name: "pg_waldump", Args: args, Env: []string{"TZ=UTC"}, Stdout: pipe})
	}()
	lines := bufio.NewScanner(output)
	lines.Buffer(make([]byte, 64<<10), maxLine)
	lines.Split(wholeLines)
	stopped := false
	for !stopped && lines.Scan() {
		stopped = bytes.HasPrefix(lines.Bytes(), []byte("rmgr:")) && !each(lines.Bytes())
	}
	if stopped || lines.Err() != nil {
		cancel()
	}
	err = cmp.Or(lines.Err(), <-ended)
	failure, hasComplained := errors.AsType[*pgtools.ProgramError](err)
	switch {
	case stopped:
		return nil
	case hasComplained && strings.HasSuffix(strings.TrimSpace(failure.Stderr), "could not find a valid record after "+from.String()):
		return fmt.Errorf("%w at %s", errNoRecord, from)
	case hasComplained && strings.Contains(failure.Stderr, brokenAfter):
		_, position, _ := strings.Cut(failure.Stderr, brokenAfter)
		after, _ := ParseLSN(position) // The start will do for one that cannot be read.
		return &BrokenError{max(after, from), failure}
	}
	return err
}

// wholeLines leaves out the piece of a line that a killed program has left.
func wholeLines(data []byte, _ bool) (advance int, line []byte, err error) {
	return bufio.ScanLines(data, false)
}

// Commit is the record of one.
type Commit struct {
	LSN LSN
	At  time.Time
}

// Commits is Dump for the commits alone.
func (d Dir) Commits(ctx context.Context, tools pgtools.Tools, from, to LSN, each func(Commit) bool) error {
	var unread error
	err := d.Dump(ctx, tools, from, to, []string{"Transaction"}, func(line []byte) bool {
		record, ok := ParseRecord(line)
		if !ok {
			unread = fmt.Errorf("pg_waldump shows a record in an unknown form: %.200q", line)
		}
		if !ok || !record.IsCommit() {
			return ok
		}
		var commit Commit
		commit, unread = record.Commit()
		return unread == nil && each(commit)
	})
	return errors.Join(unread, err)
}
