package access

import "slices"

// The model says, from the manual alone, what should still work. Everything in it hangs on
// what it came from, and is judged by looking upward. Nothing is ever revived.

type user struct {
	id      string
	admin   bool
	deleted bool
	seats   map[string]string // roles by project id
}

// token is a user's or a service's.
type token struct {
	id, text      string
	user          *user
	project, role string
	maker         *token // nil for the master key's

	revoked, byItself bool
	dead              bool
}

func rank(role string) int {
	return slices.Index([]string{"", "viewer", "developer", "member", "owner"}, role)
}

func (u *user) roleIn(project string) string {
	switch {
	case u.deleted:
		return ""
	case u.admin:
		return "owner"
	}
	return u.seats[project]
}

func (k *token) roleIn(project string) string {
	switch {
	case k.dead:
		return ""
	case k.user != nil:
		return k.user.roleIn(project)
	case k.project == project:
		return k.role
	}
	return ""
}

// takenAway reports whether a token has been taken from its holder, who did not just give it up.
func (k *token) takenAway() bool {
	switch {
	case k.maker == nil:
		return false
	case k.revoked && !k.byItself, k.user != nil && k.user.deleted:
		return true
	case k.user == nil && rank(k.person().roleIn(k.project)) < rank(k.role):
		return true
	}
	return k.maker.takenAway()
}

// person is the user at the start of a chain of service tokens.
func (k *token) person() *user {
	if k.user != nil {
		return k.user
	}
	return k.maker.person()
}

// reading is what one token was shown of one branch.
type reading struct {
	by            *token
	project       string
	url           string
	branchToken   string
	dead, settled bool // settled: it has been seen to be dead
}

// entitled goes by the holder, who is the user if there is one, whichever of their tokens read it.
func (r *reading) entitled() bool {
	if r.by.user != nil {
		return rank(r.by.user.roleIn(r.project)) >= rank("member")
	}
	return !r.by.dead
}

type model struct {
	users    []*user
	tokens   []*token
	readings []*reading
}

// settle marks what a change has ended, so that a later promotion does not bring it back.
func (m *model) settle() {
	for _, k := range m.tokens {
		if k.takenAway() {
			k.revoked, k.byItself = true, false
		}
		k.dead = k.revoked
	}
	for _, r := range m.readings {
		r.dead = r.dead || !r.entitled()
	}
}
