package command

import (
	"context"
	"crypto/rand"
	"net/http"
	"strings"
	"sync"
	"time"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/gitslug"
	"axiomdb/internal/duration"
	"axiomdb/internal/names"
)

const (
	defaultLease  = time.Hour
	shortestLease = 30 * time.Second
	longestLease  = 7 * 24 * time.Hour

	// renewalsPerLease lets several renewals in a row fail without harm.
	renewalsPerLease = 6

	// leaseCallTimeout bounds the calls that a signal must not cut short: we would not learn what to clean up.
	leaseCallTimeout = time.Minute
)

// lease is what a run holds on the server: network rules, and a branch. All of it
// expires unless it is renewed, so even an axm that is killed leaves nothing for long.
type lease struct {
	*app
	length time.Duration
	label  string

	rulesPath, databaseURL string
	rules                  []client.Rule

	ephemeral client.Accepted
	slug      string
}

func (a *app) newLease(commandName string) *lease {
	return &lease{app: a, length: defaultLease, label: "axm " + commandName + " --allow-current"}
}

func uninterruptible(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.WithoutCancel(ctx), leaseCallTimeout)
}

func (l *lease) end() time.Time { return time.Now().Add(l.length).UTC() }

// makeBranch makes the ephemeral branch, in the project of its source.
func (l *lease) makeBranch(ctx context.Context, options newBranch) (branch client.Branch, err error) {
	project, _, err := l.locate(ctx, branchChoice{name: options.source})
	if err != nil {
		return branch, err
	}
	l.slug, err = gitslug.Fit("run", strings.ToLower(rand.Text()[:8]), names.Project{AppKey: project.AppKey, Env: project.Env})
	if err != nil {
		return branch, err
	}
	asking, cancel := uninterruptible(ctx)
	defer cancel()
	began := time.Now()
	options.at = l.end().Format(time.RFC3339)
	if l.ephemeral, err = l.startBranch(asking, project, l.slug, options); err != nil {
		return branch, err
	}
	branch, err = finish[client.Branch](ctx, l.app, l.ephemeral, "branches", "Creating "+l.slug)
	if err == nil && time.Since(began) > l.length/renewalsPerLease {
		err = l.renewBranch(ctx)
	}
	return branch, err
}

func (l *lease) renewBranch(ctx context.Context) error {
	_, err := client.Patch[client.Branch](ctx, l.api, client.Path("branches", l.ephemeral.ID), client.Fields{"expires_at": l.end()})
	return err
}

// admit adds rules for this address, even if others cover it: theirs may end before this run does.
func (l *lease) admit(ctx context.Context, projectID string, credentials client.Credentials) error {
	l.databaseURL = credentials.ReadonlyURL
	l.rulesPath = client.Path("projects", projectID, "network", "rules")
	ctx, cancel := uninterruptible(ctx)
	defer cancel()
	return l.addRules(ctx)
}

func (l *lease) addRules(ctx context.Context) error {
	me, err := client.Get[client.Identity](ctx, l.api, client.Path("me"))
	if err != nil {
		return err
	}
	addresses, err := l.ownAddresses(ctx, l.databaseURL)
	if err != nil {
		return err
	}
	for _, addr := range addresses {
		body := client.Fields{"cidr": addr, "label": l.label}
		// A ci token's rule may not outlive it. The minute allows for our clock.
		if me.Role == "ci" && me.ExpiresAt.Before(l.end().Add(time.Minute)) {
			body["expires_at"] = me.ExpiresAt
		} else {
			body["expires_in"] = duration.Format(l.length)
		}
		rule, err := client.Post[client.Rule](ctx, l.api, l.rulesPath, body)
		if err != nil {
			return err
		}
		l.rules = append(l.rules, rule)
	}
	return nil
}

// removeRules removes the oldest rules. One that it cannot remove expires.
func (l *lease) removeRules(ctx context.Context, count int) {
	for _, rule := range l.rules[:count] {
		if _, err := client.Delete[client.Rule](ctx, l.api, l.rulesPath+"/"+rule.ID); err != nil && !client.HasCode(err, "NOT_FOUND") {
			l.out.Warn("the rule for %s stays until it expires, within %s: %v", rule.CIDR, duration.Format(l.length), err)
		}
	}
	l.rules = l.rules[count:]
}

// keep renews the lease until stop is called. Nothing else may print meanwhile.
func (l *lease) keep(ctx context.Context) (stop func()) {
	var renewer sync.WaitGroup
	stopped := make(chan struct{})
	renewer.Go(func() {
		for {
			select {
			case <-stopped:
				return
			case <-time.After(l.length / renewalsPerLease):
				l.renew(ctx)
			}
		}
	})
	return func() {
		close(stopped)
		renewer.Wait()
	}
}

func (l *lease) renew(ctx context.Context) {
	ctx, cancel := uninterruptible(ctx)
	defer cancel()
	if l.ephemeral.ID != "" {
		if err := l.renewBranch(ctx); err != nil {
			l.out.Warn("cannot put off the expiry of %s: %v", l.slug, err)
		}
	}
	// A rule cannot change, so new ones take over before the old go.
	if old := len(l.rules); old > 0 {
		if err := l.addRules(ctx); err != nil {
			l.out.Warn("cannot renew the rule for this address: %v", err)
			return
		}
		l.removeRules(ctx, old)
	}
}

// release only warns of a failure, so that the exit status stays the command's.
func (l *lease) release(ctx context.Context) {
	ctx, cancel := uninterruptible(ctx)
	defer cancel()
	l.removeRules(ctx, len(l.rules))
	if l.ephemeral.ID == "" {
		return
	}
	if err := l.deleteEphemeral(ctx); err != nil {
		l.out.Warn("%s may stay until it expires, within %s: %v", l.slug, duration.Format(l.length), err)
		return
	}
	l.out.Done("Deleted %s.", l.slug)
}

func (l *lease) deleteEphemeral(ctx context.Context) error {
	// A branch cannot be deleted before its copy has ended, one way or the other.
	show := l.out.Progress("Waiting to delete " + l.slug)
	if job, err := l.api.Await(ctx, l.ephemeral.JobID, func(client.Job) { show("", 0, 0) }); err != nil && job.Status != "failed" {
		return err
	}
	path := client.Path("branches", l.ephemeral.ID)
	accepted, err := l.start(ctx, http.MethodDelete, path, nil)
	if err == nil {
		_, err = l.await(ctx, accepted.JobID, "Deleting "+l.slug)
		return err
	}
	if branch, _ := client.Get[client.Branch](ctx, l.api, path); branch.Status == "deleting" || branch.Status == "deleted" {
		return nil
	}
	return err
}

// allowForAWhile is --allow-current for a command that ends before the connections begin.
func (a *app) allowForAWhile(ctx context.Context, commandName, projectID string, credentials client.Credentials) error {
	l := a.newLease(commandName)
	if err := l.admit(ctx, projectID, credentials); err != nil {
		return err
	}
	var ranges []string
	for _, rule := range l.rules {
		ranges = append(ranges, rule.CIDR)
	}
	a.out.Done("Allowed %s until %s.", strings.Join(ranges, " and "), l.rules[0].ExpiresAt.Local().Format("15:04 MST"))
	return nil
}
