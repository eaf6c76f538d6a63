package backups

import (
	"context"
	"errors"
	"fmt"
	"time"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/backupstore"
	"axiomdb/internal/catalog/catalogbackup"
)

const (
	// StateInterval is the time between looks for unsaved changes. A change then waits as long again for others to join it.
	StateInterval = 2 * time.Second
	// stateDeadline is the promise: a change that has not reached the store by then raises the alert.
	stateDeadline = 10 * time.Second
	// stateTimeout limits an attempt, and so how long one worker can keep the others from theirs.
	stateTimeout = 30 * time.Second
	// lastStateTimeout is how long the store can hold up a shutdown.
	lastStateTimeout = 3 * time.Second
)

// State keeps the catalog's state in the store.
type State struct {
	*Archives
	Source catalogbackup.Source

	started   bool
	checkedAt time.Time // when a state was last known to be in the store
}

// Save stores the state if it has changed, and reports trouble while a change is overdue.
func (s *State) Save(ctx context.Context, ongoing bool) (trouble string, err error) {
	if s.Store.IsRehearsal() {
		return "", nil
	}
	if err := s.noteOtherCauses(ctx); err != nil {
		return "", err
	}
	unsaved, err := s.DB.GetUnsavedChanges(ctx)
	waited := time.Duration(unsaved.Seconds * float64(time.Second)).Abs() // The clock may have gone back.
	if err != nil || !unsaved.Exist || waited < StateInterval && !ongoing {
		return "", err
	}
	began := time.Now()
	attempt, cancel := context.WithTimeout(ctx, stateTimeout)
	defer cancel()
	err = s.Source.SaveState(attempt)
	waited += time.Since(began)
	_, isAnothers := errors.AsType[*backupstore.NotOwnerError](err) // That has an alert of its own.
	switch {
	case err == nil:
		s.checkedAt = time.Now()
		return "", nil
	case errors.Is(err, catalogbackup.ErrNotPruned), ctx.Err() != nil, catalog.IsUnavailable(err):
		return "", err
	case isAnothers, waited < stateDeadline, errors.Is(err, catalogbackup.ErrBusy) && waited < 2*stateTimeout && !ongoing:
		return "", nil
	}
	return catalog.Shorten(fmt.Sprintf("changes to the catalog are not reaching the backup store, so a restore would undo them: %v", err)), nil
}

// noteOtherCauses counts a worker's start as a change, since the store or the schema may be new, and also the loss of the files.
func (s *State) noteOtherCauses(ctx context.Context) error {
	if s.started && time.Since(s.checkedAt) < time.Hour {
		return nil
	}
	var stored bool
	if s.started {
		stored, _ = s.Source.HasState(ctx) // The attempt to store one reports the failure.
	}
	if !stored {
		if err := s.DB.NoteUnsavedChange(ctx); err != nil {
			return err
		}
	}
	s.started, s.checkedAt = true, time.Now()
	return nil
}

// SaveLast is for a worker that is stopping, which may be the last one.
func (s *State) SaveLast(ctx context.Context) {
	if !s.HasStore() || s.Store.IsRehearsal() {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), lastStateTimeout)
	defer cancel()
	unsaved, err := s.DB.GetUnsavedChanges(ctx)
	if err == nil && unsaved.Exist {
		err = s.Source.SaveState(ctx)
	}
	if err != nil && !errors.Is(err, catalogbackup.ErrBusy) {
		s.Logger.Warn("the catalog's last changes may not be in the backup store", "error", err)
	}
}
