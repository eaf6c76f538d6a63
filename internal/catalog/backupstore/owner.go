package backupstore

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"

	"github.com/jackc/pgx/v5/pgxpool"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/db"
	"axiomdb/internal/store"
)

const (
	// markName is the file that says whose a store is.
	markName    = ".axiomdb-owner"
	maxMarkSize = 4096

	// renewalsPerMark spares a bucket a write at each renewal. Until the next one, a snapshot of the owner passes for it.
	renewalsPerMark = 10
)

// mark names a claim, and the store belongs to the catalog that knows that claim. No fixed id would do, since
// a copy of the catalog has it too. So each process writes a claim of its own, and keeps renewing it: of two
// installations that began as one, the first to do so keeps the store. Its names in JSON never change.
type mark struct {
	Claim    string `json:"claim"`
	Renewals int64  `json:"renewals"`
	Host     string `json:"host"` // only for the operator
}

// NotOwnerError says that a store is another installation's.
type NotOwnerError struct{ store, host string }

func (e *NotOwnerError) Error() string {
	where := ""
	if e.host != "" {
		where = fmt.Sprintf(", on %.80q", e.host)
	}
	return fmt.Sprintf("%s belongs to another installation%s: give this one a --backup-dir or --backup-s3-url of its own "+
		"or, if the other is gone for good, run `axiomd restore --keep-catalog --take-over`", e.store, where)
}

// Is lets a deletion go on as it does without the store: the backup goes, and its archive stays.
func (e *NotOwnerError) Is(target error) bool { return target == ErrNotConfigured }

// owner is the installation that a Store works for.
type owner struct {
	pool    *pgxpool.Pool
	queries *db.Queries
	claim   string

	rehearsal bool
	// unaware is set for the catalog of an earlier release, which can hold no claims.
	unaware bool

	mu     sync.Mutex
	marked map[string]int64 // by store, the renewal at which this process last wrote the mark
}

// BelongTo makes s change only the stores that are this catalog's. Those of a rehearsal
// are all only read, and it gets a folder of its own. Call it before s is shared.
func (s *Store) BelongTo(ctx context.Context, pool *pgxpool.Pool) error {
	o := &owner{pool: pool, queries: db.New(pool), claim: rand.Text(), marked: map[string]int64{}}
	rehearsal, err := o.queries.GetRehearsalID(ctx)
	if o.unaware = catalog.IsUndefinedTable(err); err != nil && !o.unaware {
		return fmt.Errorf("ask the catalog whether it is a rehearsal's: %w", err)
	}
	if o.rehearsal = rehearsal != ""; o.rehearsal {
		local, hasOwn := s.stores[dataFolder]
		if !hasOwn {
			return errors.New("a rehearsal needs a data folder for its backups")
		}
		own := store.OpenFolder(rehearsalFolder, local.Folder()+"-"+rehearsalFolder)
		if err := own.Create(); err != nil {
			return fmt.Errorf("create the folder for the rehearsal's backups: %w", err)
		}
		s.add(own)
	}
	s.owner = o
	return nil
}

// IsRehearsal reports whether s belongs to a catalog that was restored for a rehearsal.
func (s *Store) IsRehearsal() bool { return s.owner != nil && s.owner.rehearsal }

// CheckOwner returns a NotOwnerError if the store for new archives is another installation's. It changes nothing.
func (s *Store) CheckOwner(ctx context.Context) error {
	_, err := s.checkOwner(ctx, s.current)
	return err
}

// Renew claims the stores that have no owner yet, and keeps copies of the catalog out of those that are ours.
// Call it at the start and then every minute. It returns a NotOwnerError only for the store of new archives.
func (s *Store) Renew(ctx context.Context) (problems error) {
	if !s.owner.makesClaims() {
		return s.CheckOwner(ctx)
	}
	renewals, err := s.owner.queries.RenewStoreClaim(ctx, s.owner.claim)
	if err != nil {
		return fmt.Errorf("renew the claim on the stores: %w", err)
	}
	for _, name := range s.Names() {
		state, err := s.checkOwner(ctx, name)
		if _, isAnothers := errors.AsType[*NotOwnerError](err); name != s.current && (isAnothers || state == unused && err == nil) {
			continue
		}
		if err == nil && (state != marked || s.owner.isMarkDue(name, renewals)) {
			err = s.writeMark(ctx, name, renewals)
		}
		problems = errors.Join(problems, err)
	}
	return problems
}

// TakeOver makes every store this installation's, whoever's it was.
func (s *Store) TakeOver(ctx context.Context) error {
	for _, name := range s.Names() {
		state, err := s.checkOwner(ctx, name)
		if _, isAnothers := errors.AsType[*NotOwnerError](err); isAnothers || err == nil && (state != unused || name == s.current) {
			err = s.markAnew(ctx, name)
		}
		if err != nil {
			return fmt.Errorf("take the store over: %w", err)
		}
	}
	return nil
}

// claim is checkOwner for a store that is about to get a file.
func (s *Store) claim(ctx context.Context, name string) error {
	state, err := s.checkOwner(ctx, name)
	if err != nil || !s.owner.makesClaims() || state == marked && !s.owner.isMarkDue(name, 0) {
		return err
	}
	return s.markAnew(ctx, name)
}

// ownership describes a store that is no other installation's.
type ownership int

const (
	unused   ownership = iota // It holds no backups and no mark.
	unmarked                  // It holds ours, but no mark: an earlier release has written it, or the mark was not copied.
	marked                    // It has our mark, or needs none.
)

func (s *Store) checkOwner(ctx context.Context, name string) (ownership, error) {
	if s.owner == nil || name == rehearsalFolder {
		return marked, nil
	}
	found, err := s.readMark(ctx, name)
	state, isOurs := marked, false
	switch {
	case s.owner.rehearsal:
		err = nil
	case errors.Is(err, store.ErrMissing):
		state, isOurs, err = s.recognize(ctx, name)
	case err == nil && !s.owner.unaware:
		isOurs, err = s.owner.queries.KnowsStoreClaim(ctx, found.Claim, found.Renewals)
	}
	if err == nil && !isOurs {
		err = &NotOwnerError{s.Describe(Location{name, s.stores[name].Key("")}), found.Host}
	}
	return state, err
}

// recognize tells by its files whose a store without a mark is.
func (s *Store) recognize(ctx context.Context, name string) (state ownership, isOurs bool, err error) {
	files, err := s.List(ctx, name, "")
	var projectIDs, catalogBackups []string
	for _, at := range files {
		if projectID, _, isArchive := at.IDs(); isArchive {
			projectIDs = append(projectIDs, projectID)
		} else if strings.HasPrefix(at.Name(), "catalog.") {
			catalogBackups = append(catalogBackups, at.Name())
		}
	}
	if err != nil || len(projectIDs)+len(catalogBackups) == 0 {
		return unused, true, err
	}
	isOurs, err = s.owner.queries.KnowsAnyStoredFile(ctx, projectIDs, catalogBackups)
	return unmarked, isOurs, err
}

// readMark returns the zero mark, which is nobody's, for one that is damaged.
func (s *Store) readMark(ctx context.Context, name string) (found mark, err error) {
	in := s.stores[name]
	text, err := in.ReadSmall(ctx, in.Key(markName), maxMarkSize)
	if err != nil {
		return mark{}, err
	}
	if json.Unmarshal(text, &found) != nil || strings.ContainsRune(found.Claim, 0) {
		found = mark{}
	}
	return found, nil
}

// markAnew has the catalog record the claim first, so that a crash cannot leave a mark that it does not know.
func (s *Store) markAnew(ctx context.Context, name string) error {
	renewals, err := s.owner.queries.RenewStoreClaim(ctx, s.owner.claim)
	if err != nil {
		return fmt.Errorf("record the claim on the store: %w", err)
	}
	return s.writeMark(ctx, name, renewals)
}

func (s *Store) writeMark(ctx context.Context, name string, renewals int64) error {
	host, _ := os.Hostname()
	text, err := json.Marshal(mark{Claim: s.owner.claim, Renewals: renewals, Host: host})
	if err != nil {
		return err
	}
	in := s.stores[name]
	if err := in.Replace(ctx, in.Key(markName), text); err != nil {
		return err
	}
	s.owner.mu.Lock()
	defer s.owner.mu.Unlock()
	s.owner.marked[name] = renewals
	return nil
}

func (o *owner) makesClaims() bool { return o != nil && !o.rehearsal && !o.unaware }

// isMarkDue is always true for a store that this process has not marked yet.
func (o *owner) isMarkDue(name string, renewals int64) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	last, written := o.marked[name]
	return !written || renewals >= last+renewalsPerMark
}
