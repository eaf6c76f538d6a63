package render

import (
	"fmt"
	"io"
	"time"
)

const (
	// Quick work shows no progress.
	quietOnTerminal = 200 * time.Millisecond
	redrawInterval  = 100 * time.Millisecond

	// logInterval is the time between lines of progress in a log.
	logInterval = 10 * time.Second

	eraseLine = "\r\x1b[K"
)

type progress struct {
	frame int
	drawn bool
}

// Progress returns a function that shows how far some work is. Other output, or EndProgress, takes the line away.
func (p *Printer) Progress(title string) func(step string, done, expected int64) {
	start := time.Now()
	next, interval := start.Add(logInterval), logInterval
	if p.err.colour {
		next, interval = start.Add(quietOnTerminal), redrawInterval
	}
	return func(step string, done, expected int64) {
		if time.Now().Before(next) || (p.JSON && !p.err.terminal) {
			return
		}
		next = time.Now().Add(interval)
		text := Line(fmt.Sprintf("%s%s (%s)", title, describeProgress(step, done, expected), time.Since(start).Truncate(time.Second)))
		if !p.err.colour {
			p.tell(text + "\n")
			return
		}
		frames := []rune("⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏")
		p.progress = progress{frame: (p.progress.frame + 1) % len(frames), drawn: true}
		if p.err.width > 3 {
			text = truncate(text, p.err.width-3)
		}
		_, _ = io.WriteString(p.err, eraseLine+p.err.paint(Cyan, string(frames[p.progress.frame]))+" "+text)
	}
}

func describeProgress(step string, done, expected int64) (text string) {
	if step != "" {
		text = ": " + step
	}
	if done > 0 {
		text += ", " + Size(done)
	}
	if done > 0 && expected >= done {
		text += " of " + Size(expected)
	}
	return text
}

// EndProgress erases the line of progress, if there is one.
func (p *Printer) EndProgress() {
	if p.progress.drawn {
		p.progress.drawn = false
		_, _ = io.WriteString(p.err, eraseLine)
	}
}
