package wal

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"
	"time"

	"axiomdb/internal/pg/pgtools"
)

// ErrBroken says that the valid records end before the position that was asked for. That is also how the WAL of a stopped server ends.
var ErrBroken = errors.New("the WAL breaks off")

// maxLine has room for the commit of a million subtransactions.
const maxLine = 256 << 20

// Dump gives each the lines of pg_waldump for the records that lie wholly between two positions, until it returns false.
// Without managers, such as "Heap", it shows those of all. A line is valid only during its call.
func (d Dir) Dump(ctx context.Context, tools pgtools.Tools, from, to LSN, managers []string, each func(line []byte) bool) error {
	if from >= to {
		return nil
	}
	// pg_waldump would wait five seconds for a file that is missing.
	for s := from.Segment(); s <= (to - 1).Segment(); s++ {
		if err := d.Read(s, nil); err != nil {
			return err
		}
	}
	args := []string{"--path", d.Path, "--timeline", strconv.Itoa(int(d.Timeline)), "--start", from.String(), "--end", to.String()}
	for _, manager := range managers {
		args = append(args, "--rmgr", manager)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	output, pipe := io.Pipe()
	go func() {
		pipe.CloseWithError(tools.Run(ctx, pgtools.Program{Name: "pg_waldump", Args: args, Env: []string{"TZ=UTC"}, Stdout: pipe}))
	}()
	lines := bufio.NewScanner(output)
	lines.Buffer(make([]byte, 64<<10), maxLine)
	stopped := false
	for !stopped && lines.Scan() {
		stopped = bytes.HasPrefix(lines.Bytes(), []byte("rmgr:")) && !each(lines.Bytes())
	}
	cancel()
	_, _ = io.Copy(io.Discard, output) // This waits for the program.
	failure, hasComplained := errors.AsType[*pgtools.ProgramError](lines.Err())
	switch {
	case stopped, hasComplained && strings.HasSuffix(strings.TrimSpace(failure.Stderr), "could not find a valid record after "+from.String()):
		return nil // No record begins and ends there.
	case hasComplained && strings.Contains(failure.Stderr, "error in WAL record"):
		return fmt.Errorf("%w: %w", ErrBroken, failure)
	}
	return lines.Err()
}

// Commit is the record of one.
type Commit struct {
	LSN LSN
	At  time.Time
}

var commitLine = regexp.MustCompile(`^rmgr: Transaction [^,]*, tx: +\d+, lsn: (\S+), prev \S+ desc: COMMIT(?:_PREPARED \d+:)? (\S+ \S+)`)

// Commits is Dump for the commits alone.
func (d Dir) Commits(ctx context.Context, tools pgtools.Tools, from, to LSN, each func(Commit) bool) error {
	var unread error
	err := d.Dump(ctx, tools, from, to, []string{"Transaction"}, func(line []byte) bool {
		if !bytes.Contains(line, []byte("desc: COMMIT")) {
			return true
		}
		match := commitLine.FindSubmatch(line)
		if match == nil {
			unread = fmt.Errorf("pg_waldump shows a commit in an unknown form: %.200q", line)
			return false
		}
		lsn, lsnErr := ParseLSN(string(match[1]))
		at, atErr := time.Parse(time.DateTime, string(match[2]))
		unread = errors.Join(lsnErr, atErr)
		return unread == nil && each(Commit{lsn, at})
	})
	return errors.Join(unread, err)
}
