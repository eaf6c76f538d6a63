package host

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"axiomdb/dbctl/internal/cluster"
	"axiomdb/internal/atomicfile"
	"axiomdb/internal/pg/pgclone"
)

const (
	sparesName    = "spares"
	spareFileName = "spare.json"

	// spareServerID is no branch's. A spare is built as its draft, so the host's next start removes an unfinished one.
	spareServerID = "spare"
)

// Spare is a stopped server that holds a schema copy of a source. It is cloned, and never started again.
type Spare struct {
	ProjectID   string    `json:"project_id"`
	SourceID    string    `json:"source_branch_id"`
	Fingerprint string    `json:"fingerprint"`
	MadeAt      time.Time `json:"made_at"`

	dir string
}

type spares struct {
	mu       sync.RWMutex // read-locked while one is cloned
	bySource map[string]Spare
}

// readSpares removes what it cannot read, since that costs only a slower copy.
func (h *Host) readSpares() error {
	h.spares.bySource = map[string]Spare{}
	if err := os.MkdirAll(h.path(sparesName), 0o700); err != nil {
		return err
	}
	entries, err := os.ReadDir(h.path(sparesName))
	for _, entry := range entries {
		spare := Spare{dir: h.path(sparesName, entry.Name())}
		text, _ := os.ReadFile(filepath.Join(spare.dir, spareFileName))
		if json.Unmarshal(text, &spare) == nil && h.spares.bySource[spare.SourceID].dir == "" {
			h.spares.bySource[spare.SourceID] = spare
		} else {
			err = errors.Join(err, spare.remove())
		}
	}
	return err
}

// remove takes the file first, without which the rest counts as unfinished.
func (s Spare) remove() error {
	if os.Remove(filepath.Join(s.dir, spareFileName)) == nil {
		_ = atomicfile.SyncDir(s.dir) // The removal goes on all the same.
	}
	return os.RemoveAll(s.dir)
}

// Spares returns the finished ones, in no order.
func (h *Host) Spares() []Spare {
	h.spares.mu.RLock()
	defer h.spares.mu.RUnlock()
	return slices.Collect(maps.Values(h.spares.bySource))
}

// DropSpares waits for the clones that are under way, if it has any to drop.
func (h *Host) DropSpares(unwanted func(Spare) bool) (err error) {
	for _, spare := range h.Spares() {
		if !unwanted(spare) {
			continue
		}
		h.spares.mu.Lock()
		if h.spares.bySource[spare.SourceID] == spare {
			delete(h.spares.bySource, spare.SourceID)
		}
		h.spares.mu.Unlock()
		err = errors.Join(err, spare.remove())
	}
	return err
}

// BuildSpare lets fill work on an empty server, and keeps that in place of the source's present spare.
// It does nothing if that would put another server to sleep.
func (h *Host) BuildSpare(ctx context.Context, spare Spare, major int, fill func(*cluster.Cluster) error) error {
	if budget, spent := h.Memory(); spent+h.child.memory > budget {
		return nil
	}
	return h.Lock(ctx, spareServerID, func(server Locked) error {
		if err := h.DropSpares(func(old Spare) bool { return old.SourceID == spare.SourceID }); err != nil {
			return err
		}
		return server.WithDraft(Policy{}, func(d *Draft) error {
			if err := d.FillEmpty(ctx, major); err != nil {
				return err
			}
			admin, err := d.Start(ctx)
			if err != nil {
				return err
			}
			_, _ = d.instance.Yield() // It is built at full priority then.
			if err := fill(admin); err != nil {
				return err
			}
			return d.keepAs(ctx, spare)
		})
	})
}

func (d *Draft) keepAs(ctx context.Context, spare Spare) error {
	h, instance := d.s.host, d.instance
	d.instance = nil
	if err := errors.Join(instance.stop(ctx), d.syncing.Wait()); err != nil {
		return err
	}
	if err := pgclone.TrimWAL(ctx, instance.Tools(), instance.DataDir()); err != nil {
		return err
	}
	spare.MadeAt, spare.dir = time.Now(), h.path(sparesName, d.Content.Folder)
	text, _ := json.Marshal(spare) // It has only text and a time.
	if err := atomicfile.Write(filepath.Join(d.dir(), spareFileName), text, 0o600); err != nil {
		return err
	}
	if err := os.Rename(d.dir(), spare.dir); err != nil {
		return err
	}
	h.spares.mu.Lock()
	defer h.spares.mu.Unlock()
	h.spares.bySource[spare.SourceID] = spare
	return nil
}

// FillWithSpare makes the draft a clone of the source's spare, and returns its fingerprint. That is "" if there is no spare.
func (d *Draft) FillWithSpare(ctx context.Context, sourceBranchID string) (fingerprint string, err error) {
	h := d.s.host
	h.spares.mu.RLock()
	defer h.spares.mu.RUnlock()
	spare, found := h.spares.bySource[sourceBranchID]
	if !found {
		return "", nil
	}
	return spare.Fingerprint, d.cloneStopped(ctx, spare.dir)
}
