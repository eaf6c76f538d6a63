package history

import (
	"context"
	"errors"
	"fmt"
	"time"

	"axiomdb/internal/catalog"
	"axiomdb/internal/catalog/alerts"
	"axiomdb/internal/catalog/servers"
	"axiomdb/internal/diskspace"
)

const reliefAlertInterval = time.Hour

// relieveDisks gives up one thing at each pass, since a file system may take a moment to free its blocks.
func (k *Keeper) relieveDisks(ctx context.Context) error {
	if !k.hasStore() {
		return nil
	}
	given, err := "", error(nil)
	if room(k.Dir, diskspace.OptionalWork) < 0 {
		given, err = k.dropOldestClone()
	}
	if dir := k.Stores.Folder(); given == "" && dir != "" && room(dir, diskspace.OptionalWork) < 0 {
		// The last of it goes halfway to where mains are stopped, so that a child which fills the disk does not cost them all their history.
		given, err = k.dropOldestHistory(ctx, room(dir, diskspace.ChildGrowth)+room(dir, diskspace.MainGrowth) < 0)
	}
	if given == "" || time.Since(k.reliefAlertedAt) < reliefAlertInterval && given == k.reliefAlerted {
		return err
	}
	alert := alerts.Alert{Kind: alerts.DiskLow, Message: fmt.Sprintf("a disk is nearly full, so %s are being deleted: add space, or lower history_days", given)}
	if failure := catalog.InTx(ctx, k.DB.Pool, func(tx catalog.Tx) error { return alerts.Raise(ctx, tx, alert) }); failure == nil {
		k.reliefAlerted, k.reliefAlertedAt = given, time.Now()
	}
	return err
}

func room(dir string, level diskspace.Level) int64 {
	space, _ := diskspace.Of(dir) // One that cannot be measured needs no room.
	return space.Room(level)
}

func (k *Keeper) dropOldestClone() (given string, err error) {
	var oldest Base
	var drop func() error
	for _, b := range k.all() {
		for _, t := range b.snapshot().Timelines {
			for _, base := range t.Bases {
				if base.Clone && (drop == nil || base.At.Before(oldest.At)) {
					oldest, drop = base, func() error {
						if !b.reading.TryLock() {
							return nil
						}
						defer b.reading.Unlock()
						return b.forgetBase(t.ID, base)
					}
				}
			}
		}
	}
	if drop == nil {
		return "", nil
	}
	return "the clones that make going back quick", drop()
}

// dropOldestHistory leaves each branch its newest base, unless all must go.
func (k *Keeper) dropOldestHistory(ctx context.Context, all bool) (given string, err error) {
	var oldest *branch
	var floor time.Time
	for _, b := range k.all() {
		if next, found := b.snapshot().nextFloor(all); found && b.life.Err() == nil && b.policy().Days > 0 && (oldest == nil || next.Before(floor)) {
			oldest, floor = b, next
		}
	}
	if oldest == nil {
		return "", nil
	}
	return "the oldest moments of history", oldest.await(ctx, &oldest.sweeping, func(ctx context.Context) error {
		wasOpen := oldest.snapshot().open() != nil
		err := oldest.change(func(r *Record) { r.raiseFloor(floor) })
		if wasOpen && oldest.snapshot().open() == nil {
			err = errors.Join(err, oldest.stopKeepingWAL(ctx, servers.WakeToRead))
		}
		return errors.Join(err, oldest.expire(ctx))
	})
}

// nextFloor returns the earliest that lets something expire. With all, that can be a moment after the whole history.
func (r Record) nextFloor(all bool) (time.Time, bool) {
	var floors []time.Time
	for _, t := range r.inStore().Timelines {
		for _, base := range t.Bases {
			floors = append(floors, base.At)
		}
	}
	if all {
		floors = append(floors, endOfTime())
	}
	for _, floor := range floors {
		trial := r.clone()
		trial.raiseFloor(floor)
		if trial.expire(trial.Floor); trial.bytes() < r.bytes() {
			return floor, true
		}
	}
	return time.Time{}, false
}

func endOfTime() time.Time { return time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC) }

func (r *Record) raiseFloor(floor time.Time) {
	if floor.Equal(endOfTime()) {
		for i := range r.Timelines {
			r.Timelines[i].closeAtStored()
		}
		floor = time.Now().Truncate(time.Microsecond)
	}
	r.Floor = latest(r.Floor, floor)
}
