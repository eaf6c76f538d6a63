package main

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"axiomdb/internal/pulse"
)

// transactionLog follows the files in which pgbench's threads write a line for each transaction.
type transactionLog struct {
	pattern string
	// withLogins times a transaction from the end of its client's last, because pgbench leaves the login out.
	withLogins bool

	consumed map[string]int      // Bytes, by file.
	lastEnd  map[int64]time.Time // By client.
	done     []transaction
}

func newTransactionLog(pattern string, withLogins bool) *transactionLog {
	return &transactionLog{pattern: pattern, withLogins: withLogins, consumed: map[string]int{}, lastEnd: map[int64]time.Time{}}
}

// awaitClients returns once each has completed a transaction.
func (l *transactionLog) awaitClients(ctx context.Context, clients int) error {
	for len(l.lastEnd) < clients {
		if err := pulse.Sleep(ctx, pollInterval); err != nil {
			return fmt.Errorf("%d of %d clients got going: %w", len(l.lastEnd), clients, err)
		}
		if err := l.readNew(); err != nil {
			return err
		}
	}
	return nil
}

func (l *transactionLog) readNew() error {
	files, err := filepath.Glob(l.pattern)
	if err != nil {
		return err
	}
	for _, file := range files {
		content, err := os.ReadFile(file)
		if err != nil {
			return err
		}
		whole := bytes.LastIndexByte(content, '\n') + 1 // The rest of the last line is still in pgbench's buffer.
		for line := range strings.Lines(string(content[l.consumed[file]:whole])) {
			if err := l.add(line); err != nil {
				return err
			}
		}
		l.consumed[file] = whole
	}
	return nil
}

// add takes "client number latency script seconds microseconds". A failure has a word in place of the latency.
func (l *transactionLog) add(line string) error {
	var numbers []int64
	for field := range strings.FieldsSeq(line) {
		number, err := strconv.ParseInt(field, 10, 64)
		if err != nil {
			return fmt.Errorf("pgbench logged a transaction that did not succeed: %q", line)
		}
		numbers = append(numbers, number)
	}
	if len(numbers) != 6 {
		return fmt.Errorf("pgbench logged a line of an unknown form: %q", line)
	}
	client := numbers[0]
	t := transaction{end: time.Unix(numbers[4], numbers[5]*1000), latency: time.Duration(numbers[2]) * time.Microsecond}
	if last, ok := l.lastEnd[client]; ok && l.withLogins {
		t.latency = t.end.Sub(last)
	}
	l.lastEnd[client], l.done = t.end, append(l.done, t)
	return nil
}
