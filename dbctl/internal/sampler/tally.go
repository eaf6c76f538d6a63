package sampler

import "axiomdb/dbctl/internal/cluster"

// Tally turns PostgreSQL's statistics, which a crash, a reset or a dropped table lowers, into counters that only rise.
// It is carried from one sample of a branch to the next. The zero Tally precedes the first.
type Tally struct {
	Totals Totals `json:"totals"`

	// Seen is how far PostgreSQL's counts have been added to Totals, or passed over.
	Seen cluster.Activity `json:"seen"`

	// Sized is what had been seen when the database's size was last read.
	Sized cluster.Activity `json:"sized"`

	// Behind is set while clients have done something that the tables' totals may lack.
	Behind bool `json:"behind"`

	// TablesLost is set while the last counts of the tables predate a loss of statistics.
	TablesLost bool `json:"tables_lost"`
}

// Totals are the values of a sample.
type Totals struct {
	StorageBytes       int64               `json:"storage_bytes"`
	ActiveConnections  int64               `json:"active_connections"`
	TotalConnections   int64               `json:"total_connections"`
	ActiveMicroseconds int64               `json:"active_microseconds"`
	Commits            int64               `json:"commits"`
	Rollbacks          int64               `json:"rollbacks"`
	Tables             cluster.TableCounts `json:"tables"`
}

// Observe adds what clients have done in the database since it was last seen.
func (t *Tally) Observe(now cluster.Activity) {
	seen := t.Seen
	if now.OID != seen.OID || now.ResetAt != seen.ResetAt || now.Sessions < seen.Sessions ||
		now.ActiveMicroseconds < seen.ActiveMicroseconds || now.Commits < seen.Commits || now.Rollbacks < seen.Rollbacks {
		seen, t.TablesLost = cluster.Activity{}, true
	}
	t.Seen = now
	if now.Sessions == seen.Sessions && now.ActiveMicroseconds == seen.ActiveMicroseconds {
		return // Any transactions were autovacuum's.
	}
	t.Behind = true
	t.Totals.ActiveMicroseconds += now.ActiveMicroseconds - seen.ActiveMicroseconds
	t.Totals.Commits += now.Commits - seen.Commits
	t.Totals.Rollbacks += now.Rollbacks - seen.Rollbacks
}

// Add takes in a visit, given the tables of the last one, and passes over the visit's own activity.
func (t *Tally) Add(v cluster.Visit, last map[uint32]cluster.TableCounts) {
	t.Observe(v.Before)
	t.Seen, t.Behind = v.After, !v.Alone
	if v.Tables == nil {
		return
	}
	sum := &t.Totals.Tables
	for oid, now := range v.Tables {
		was := last[oid]
		if t.TablesLost || now.Inserted < was.Inserted || now.Updated < was.Updated || now.Deleted < was.Deleted || now.BlocksHit < was.BlocksHit {
			was = cluster.TableCounts{}
		}
		sum.Inserted += now.Inserted - was.Inserted
		sum.Updated += now.Updated - was.Updated
		sum.Deleted += now.Deleted - was.Deleted
		sum.BlocksHit += now.BlocksHit - was.BlocksHit
		sum.BlocksRead += max(now.BlocksRead-was.BlocksRead, 0) // A difference of two counts, so it can dip.
	}
	t.TablesLost = false
}
