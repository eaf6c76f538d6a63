package command

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/term"

	"axiomdb/cmd/axm/internal/render"
)

func interactive() bool {
	return term.IsTerminal(int(os.Stdin.Fd())) && term.IsTerminal(int(os.Stderr.Fd()))
}

// confirm has the user type word before something is destroyed, unless --yes was given.
// The consequence completes "This will".
func (a *app) confirm(ctx context.Context, word, consequence string, args ...any) error {
	if a.yes {
		return nil
	}
	consequence = render.Line(fmt.Sprintf(consequence, args...))
	if !interactive() {
		return failf(exitNotConfirmed, "this would %s", consequence).withHint("Pass --yes to go ahead.")
	}
	answer, err := a.ask(ctx, fmt.Sprintf("This will %s.\nType %s to confirm: ", consequence, render.Line(word)))
	if err != nil {
		return err
	}
	if answer != render.Line(word) {
		return failf(exitNotConfirmed, "that is not %s, so nothing was changed", word)
	}
	return nil
}

// ask reads a line from the terminal.
func (a *app) ask(ctx context.Context, question string) (string, error) {
	a.out.Prompt(question)
	answer, err := interruptibly(ctx, func() (string, error) { return bufio.NewReader(os.Stdin).ReadString('\n') })
	if err != nil {
		a.out.Prompt("\n")
	}
	if errors.Is(err, io.EOF) {
		return "", nil
	}
	return strings.TrimSpace(answer), err
}

// interruptibly gives up on a read when ctx ends. The read is left to end with the process.
func interruptibly(ctx context.Context, read func() (string, error)) (string, error) {
	var text string
	done := make(chan error, 1)
	go func() {
		var err error
		text, err = read()
		done <- err
	}()
	select {
	case err := <-done:
		return text, err
	case <-ctx.Done():
		return "", ctx.Err()
	}
}
