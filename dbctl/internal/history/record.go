package history

import (
	"slices"
	"time"

	"axiomdb/internal/catalog/db"
	"axiomdb/internal/pg/wal"
)

// Record is a branch's history.json. Its names in JSON never change.
type Record struct {
	ProjectID string `json:"project_id"`
	BranchID  string `json:"branch_id"`
	ServerID  string `json:"server_id"`
	// Timelines are in order, and only the last can be open.
	Timelines []Timeline `json:"timelines"`
	// Floor, if set, is the oldest moment that a full disk has left.
	Floor time.Time `json:"floor,omitzero"`
	// Expired are the ids of timelines whose files are yet to be deleted.
	Expired []string `json:"expired,omitempty"`

	// Prepared is the timeline of content that is about to be published.
	Prepared *Timeline `json:"prepared,omitempty"`
	// Merged is set once it is known to hold all that the store's record did.
	Merged bool `json:"merged,omitempty"`
	// Unwanted is set while all of it is being deleted.
	Unwanted bool `json:"unwanted,omitempty"`
}

// Timeline is an unbroken stretch of the WAL of one content.
type Timeline struct {
	ID           string `json:"id"`
	Folder       string `json:"folder"`
	Major        int    `json:"postgres_version"`
	Architecture string `json:"architecture"`
	// Number is PostgreSQL's, and Ancestry the text of its history file. Two timelines can have the same.
	Number   uint32 `json:"number"`
	Ancestry string `json:"ancestry,omitempty"`

	// It holds the moments after StartedAt, up to and with EndedAt. That is zero while it is open.
	StartedAt time.Time `json:"started_at"`
	EndedAt   time.Time `json:"ended_at,omitzero"`
	// Cause is empty unless its content has replaced another, which was in the folder Replaced.
	Cause     db.ReplacementKind `json:"cause,omitempty"`
	Replaced  string             `json:"replaced,omitempty"`
	RewoundTo *time.Time         `json:"rewound_to,omitempty"`
	// Fork, if set, stands in for a first base.
	Fork *Fork `json:"fork,omitempty"`

	// First is its oldest segment, and Begin where its clients' WAL begins.
	First wal.Segment `json:"first"`
	Begin wal.LSN     `json:"begin"`
	// The store has all before Stored. With TailBytes it has the segment at Stored too, which may go on further.
	Stored    wal.LSN `json:"stored"`
	TailBytes int64   `json:"tail_bytes,omitempty"`
	// TailUntil is in that file's trailer, and tells it from its earlier forms.
	TailUntil time.Time `json:"tail_until,omitzero"`
	// TailChangedAt is that file's, if it was stored while the server did not run.
	TailChangedAt time.Time `json:"tail_changed_at,omitzero"`
	// ArchivedUntil is a moment before which all commits are in the stored WAL.
	ArchivedUntil time.Time `json:"archived_until,omitzero"`
	// WALBytes counts all whole segments that were ever stored, and ExpiredBytes those deleted since.
	WALBytes     int64 `json:"wal_bytes"`
	ExpiredBytes int64 `json:"expired_bytes,omitempty"`
	// Closed is set once it has ended and no more of it will be stored.
	Closed bool `json:"closed,omitempty"`
	// Inherited is set if the host knows it only from the store.
	Inherited bool `json:"inherited,omitempty"`

	// Bases are in the order of At.
	Bases  []Base  `json:"bases"`
	Faults []Fault `json:"faults,omitempty"`
}

// Fork says that a timeline goes on from a moment of another. That one has the segments before First.
type Fork struct {
	Parent string    `json:"parent"`
	At     time.Time `json:"at"`
}

// Base is a copy of the data, from which the WAL leads to any moment since At.
type Base struct {
	Name  string    `json:"name"`
	Start wal.LSN   `json:"start"`
	At    time.Time `json:"at"`
	// Clone is set for a folder on the host. Any other is a compressed tar file.
	Clone bool `json:"clone,omitempty"`
	// Store is empty while it is only on the host.
	Store     string `json:"store,omitempty"`
	Bytes     int64  `json:"bytes,omitempty"`
	SHA256    string `json:"sha256,omitempty"`
	DataBytes int64  `json:"data_bytes,omitempty"`
	// WALBefore is the timeline's WALBytes when it was begun.
	WALBefore int64 `json:"wal_before,omitempty"`
}

func (b Base) isClone() bool      { return b.Clone }
func (b Base) isTarFile() bool    { return !b.Clone }
func (b Base) awaitsUpload() bool { return !b.Clone && b.Store == "" }

// Fault is a file that is missing or damaged. It narrows the history until the file is back, and makes nothing expire.
type Fault struct {
	File string `json:"file"`
	// For a file of the WAL, the bases before Segment reach no further than Until.
	Segment wal.Segment `json:"segment,omitempty"`
	Until   time.Time   `json:"until,omitzero"`
}

func (r Record) clone() Record {
	r.Timelines, r.Expired = slices.Clone(r.Timelines), slices.Clone(r.Expired)
	for i := range r.Timelines {
		t := &r.Timelines[i]
		t.Bases, t.Faults = slices.Clone(t.Bases), slices.Clone(t.Faults)
	}
	return r
}

// find returns nil for a timeline that has expired.
func (r Record) find(id string) *Timeline {
	if i := slices.IndexFunc(r.Timelines, func(t Timeline) bool { return t.ID == id }); i >= 0 {
		return &r.Timelines[i]
	}
	return nil
}

// open returns nil if no timeline goes on.
func (r Record) open() *Timeline {
	if n := len(r.Timelines); n > 0 && r.Timelines[n-1].EndedAt.IsZero() {
		return &r.Timelines[n-1]
	}
	return nil
}

// inStore is the record without what only the host has.
func (r Record) inStore() Record {
	r = r.clone()
	r.Prepared, r.Merged = nil, false
	for i := range r.Timelines {
		r.Timelines[i].Bases = slices.DeleteFunc(r.Timelines[i].Bases, func(b Base) bool { return b.Store == "" })
	}
	return r
}

func (r Record) bytes() (bytes int64) {
	for _, t := range r.inStore().Timelines {
		bytes += t.WALBytes - t.ExpiredBytes + t.TailBytes
		for _, base := range t.Bases {
			bytes += base.Bytes
		}
	}
	return bytes
}

func (r Record) faults() (count int) {
	for _, t := range r.Timelines {
		count += len(t.Faults)
	}
	return count
}

// storedEnd is where the stored files end.
func (t Timeline) storedEnd() wal.LSN {
	if t.TailBytes > 0 {
		return (t.Stored.Segment() + 1).Start()
	}
	return t.Stored
}

func (t *Timeline) forgetTail() {
	t.TailBytes, t.TailUntil, t.TailChangedAt = 0, time.Time{}, time.Time{}
}

func (t *Timeline) removeBase(name string) {
	t.Bases = slices.DeleteFunc(t.Bases, func(b Base) bool { return b.Name == name })
}

func (t Timeline) findBase(name string) (Base, bool) {
	if i := slices.IndexFunc(t.Bases, func(b Base) bool { return b.Name == name }); i >= 0 {
		return t.Bases[i], true
	}
	return Base{}, false
}

func (t *Timeline) addBase(base Base) {
	t.Bases = append(t.Bases, base)
	slices.SortStableFunc(t.Bases, func(a, b Base) int { return a.At.Compare(b.At) })
}

// newestBase passes over bases that are missing or damaged.
func (t Timeline) newestBase(wanted func(Base) bool) (Base, bool) {
	for _, base := range slices.Backward(t.Bases) {
		if wanted(base) && !t.hasFault(base.Name) {
			return base, true
		}
	}
	return Base{}, false
}

func (t Timeline) hasFault(file string) bool {
	return slices.ContainsFunc(t.Faults, func(f Fault) bool { return f.File == file })
}

// closeAtStored gives up the moments that are not in the store.
func (t *Timeline) closeAtStored() {
	if until := latest(t.ArchivedUntil, t.StartedAt); t.EndedAt.IsZero() || until.Before(t.EndedAt) {
		t.EndedAt = until
	}
	t.Closed = true
}

func latest(times ...time.Time) time.Time { return slices.MaxFunc(times, time.Time.Compare) }
