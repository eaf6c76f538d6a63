package postmaster

import (
	"bytes"
	"context"
	"log/slog"
	"regexp"
	"strings"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

const (
	logLinePrefix = "%m [%p] <%b> %e "

	maxLogLine    = 2048 // Longer lines are cut.
	maxComplaints = 8

	troubleBurst    = 20
	troubleInterval = 10 * time.Second
)

var logLine = regexp.MustCompile(`^\d[^\[]*\[\d+\] <([^>]*)> (\w{5}) ([A-Z]+):  (.*)$`)

// serverLog passes PostgreSQL's log on to ours, without anything that a tenant could have written.
// Even a bare error message quotes values, so only the server's own processes are quoted at all.
type serverLog struct {
	logger *slog.Logger
	// troubles keeps a tenant, who can raise any SQLSTATE in a loop, from filling the disk that holds our log.
	troubles *rate.Limiter

	mu         sync.Mutex
	line       []byte
	running    bool
	complaints []string // The last ones from before any client could connect.
}

func newServerLog(logger *slog.Logger) *serverLog {
	return &serverLog{logger: logger, troubles: rate.NewLimiter(rate.Every(troubleInterval), troubleBurst)}
}

func (l *serverLog) Write(output []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for piece := range bytes.Lines(output) {
		text, complete := bytes.CutSuffix(piece, []byte("\n"))
		l.line = append(l.line, text[:min(len(text), maxLogLine-len(l.line))]...)
		if complete {
			l.handle(string(l.line))
			l.line = l.line[:0]
		}
	}
	return len(output), nil
}

func (l *serverLog) handle(line string) {
	match := logLine.FindStringSubmatch(line)
	if match == nil {
		l.complain(line)
		return
	}
	process, code, severity, message := match[1], match[2], match[3], match[4]
	if !isServerProcess(process) {
		// The classes of exhausted resources, I/O errors and corruption.
		if class := code[:2]; logLevel(severity) > slog.LevelDebug && (class == "53" || class == "58" || class == "XX") && l.troubles.Allow() {
			l.logger.Warn("PostgreSQL reports trouble in a session", "process", process, "severity", severity, "sqlstate", code)
		}
		return
	}
	if code != "00000" || severity != "LOG" {
		l.complain(message)
	}
	// The detail of a crash is the query that was running.
	if !l.running || severity == "DETAIL" || severity == "CONTEXT" || severity == "STATEMENT" || severity == "QUERY" {
		return
	}
	level := logLevel(severity)
	if strings.Contains(message, "was terminated by signal") {
		level = slog.LevelError
	}
	l.logger.Log(context.Background(), level, "PostgreSQL reports", "process", process, "message", message)
}

func isServerProcess(name string) bool {
	switch name {
	case "postmaster", "startup", "checkpointer", "background writer", "walwriter", "autovacuum launcher", "archiver", "io worker":
		return true
	}
	return false
}

func logLevel(severity string) slog.Level {
	switch severity {
	case "ERROR", "FATAL", "PANIC":
		return slog.LevelError
	case "WARNING":
		return slog.LevelWarn
	}
	return slog.LevelDebug
}

func (l *serverLog) complain(text string) {
	if !l.running {
		l.complaints = append(l.complaints[max(0, len(l.complaints)+1-maxComplaints):], text)
	}
}

// started tells the log that clients may be connected from now on.
func (l *serverLog) started() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.running, l.complaints = true, nil
}

func (l *serverLog) startupComplaints() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return strings.Join(l.complaints, "; ")
}
