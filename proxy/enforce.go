package proxy

import (
	"time"

	"axiomdb/internal/quota"
	"axiomdb/proxy/internal/pool"
	"axiomdb/proxy/internal/refusal"
)

// lastReadingTime is for how long a deleted branch stays in Usage, so that its last counts are reported.
const lastReadingTime = 30 * time.Second

// enforce makes what is open agree with the project as it is now, and returns that, or nil if it is gone.
func (t *tenant) enforce(now time.Time) *Project {
	t.mu.Lock()
	defer t.mu.Unlock()
	// Read under the lock, so that no client was admitted by a newer version.
	project := t.gateway.config.Directory.Project(t.anyRole)
	if project != nil && project.ID != t.projectID {
		project = nil // A new project has taken the name.
	}
	t.ageMeters(project, now)
	if project != nil {
		if project == t.enforced && (t.enforcedUntil.IsZero() || now.Before(t.enforcedUntil)) {
			return project
		}
		t.enforced, t.enforcedUntil = project, project.nextChange(now)
		for _, branch := range project.Branches {
			t.gateway.budgets.follow(branch.Server)
		}
	}

	passwords := project.workingPasswords(now)
	for c := range t.clients {
		c.enforce(project, passwords[c.password], now)
	}
	for key, p := range t.pools {
		branch := key.servingBranch(project)
		if p.retired = branch == nil; !p.retired {
			p.releaseUntil = branch.ReleaseBackendsUntil
			t.configure(key, project, branch.Server)
		}
	}
	return project
}

func (t *tenant) ageMeters(project *Project, now time.Time) {
	for id, m := range t.meters {
		switch {
		case !m.goneAt.IsZero() && now.Sub(m.goneAt) > lastReadingTime:
			delete(t.meters, id)
		case m.goneAt.IsZero() && (project == nil || project != t.enforced) && project.branch(id) == nil:
			m.goneAt = now
		}
	}
}

func (c *client) enforce(project *Project, passwordWorks bool, now time.Time) {
	branch := c.servingBranch(project)
	if moved := project.branch(c.branchID); moved != nil && moved.Server.ID != c.serverID {
		c.session.End(refusal.BranchReplaced(c.slug))
	} else if branch == nil {
		c.session.End(refusal.BranchGone(c.slug))
	} else if !passwordWorks {
		c.session.End(refusal.PasswordRotated(c.role))
	} else if c.mode == pool.Transaction && c.scratch == "" && c.connectedAt.Before(branch.ReplacedAt) {
		// The others ended with their backends. This one's driver may remember types that are gone.
		c.session.End(refusal.BranchReplaced(c.slug))
	} else if !project.Policy.Admit(c.addr, c.port, now).Admitted() {
		c.session.End(refusal.NoLongerAdmitted(c.addr, c.port))
	} else if project.quotaVerdict(branch, c.role, c.port, now) == quota.Refuse {
		c.session.End(refusal.OverQuota(project.StorageUsedBytes, project.StorageQuotaBytes))
	} else {
		c.restrict(project, branch, now)
	}
}

func (c *client) restrict(project *Project, branch *Branch, now time.Time) {
	c.session.SetReadOnly(branch.statusAt(now) == statusExpired)
	c.session.SetQuota(project.quotaVerdict(branch, c.role, c.port, now))
}

// servingBranch returns the pool's branch if sessions opened on that server under that name may go on, else nil.
func (key poolKey) servingBranch(project *Project) *Branch {
	branch := project.branch(key.branchID)
	if branch == nil || branch.Server.ID != key.serverID || branch.Database != key.database || branch.Status == statusDeleting {
		return nil
	}
	return branch
}

// preparationTime is how long a client that has prepared a statement gets to run it in the same transaction.
const preparationTime = 50 * time.Millisecond

// endIdleTransactions looks at the clients only while one of them holds a pooled backend.
func (t *tenant) endIdleTransactions(now time.Time, limit time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	anyHeld := false
	for key, p := range t.pools {
		stats := p.Stats()
		anyHeld = anyHeld || key.pooled && (stats.Active > 0 || stats.Waiting > 0)
	}
	if !anyHeld {
		return
	}
	for c := range t.clients {
		if !c.pooled {
			continue
		}
		if c.session.IdleInTransaction(now) >= preparationTime {
			c.session.EndPreparation()
		}
		if c.session.IdleInTransaction(now) >= limit {
			c.session.End(refusal.IdleInTransaction(limit))
		} else if c.session.NotReading(now) >= limit {
			c.session.End(refusal.NotReading(limit))
		}
	}
}
