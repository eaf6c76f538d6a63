package signin

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"axiomdb/e2e/harness"
)

func (s *site) onlyAddedUsersAndAllowedDomainsGetIn(t *testing.T) {
	for _, domain := range []string{"example.com", "sub." + allowedDomain, "not" + allowedDomain, allowedDomain + ".com"} {
		who := newPerson(domain)
		s.refuses(t, s.visitProvider(t, who), "not_added")
		equal(t, "who was refused", s.lastEvent(t, "SIGN_ON_REFUSED")["email"], any(who.email))
	}
	added := newPerson("example.com")
	id, _ := s.add(t, strings.ToUpper(added.email))
	equal(t, "the added user", s.signOn(t, added).me(t).ID, id)
	equal(t, "the event's subject", s.lastEvent(t, "SIGNED_ON")["subject"], any(added.subject))

	joined := s.signOn(t, newPerson(strings.ToUpper(allowedDomain)))
	equal(t, "the user who joined", s.lastEvent(t, "USER_CREATED")["user_id"], any(joined.me(t).ID))
	joined.call(t, http.MethodGet, "/v1/users", nil).Expect(t, http.StatusForbidden)
}

func (s *site) aUserIsTiedToASubject(t *testing.T) {
	who := newPerson(allowedDomain)
	id := s.signOn(t, who).me(t).ID
	s.refuses(t, s.visitProvider(t, person{subject: "another", email: who.email}), "other_subject")

	moved := person{subject: who.subject, email: newPerson("example.com").email}
	me := s.signOn(t, moved).me(t)
	equal(t, "the user after a change of address", me.ID, id)
	equal(t, "their address", me.Email, moved.email)
	equal(t, "the event", s.lastEvent(t, "USER_EMAIL_CHANGED")["from"], any(who.email))
	if s.signOn(t, person{subject: "successor", email: who.email}).me(t).ID == id {
		t.Error("the old address still leads to the user")
	}
	s.refuses(t, s.visitProvider(t, who), "email_taken")
}

func (s *site) aDeletedUserStaysOut(t *testing.T) {
	who, neverCame := newPerson(allowedDomain), newPerson(allowedDomain)
	session := s.signOn(t, who)
	absentID, _ := s.add(t, neverCame.email)
	for _, id := range []string{session.me(t).ID, absentID} {
		s.server.Call(t, http.MethodDelete, "/v1/users/"+id, nil).Expect(t, http.StatusOK)
	}
	session.call(t, http.MethodGet, "/v1/me", nil).Expect(t, http.StatusUnauthorized)
	for _, again := range []person{who, neverCame, {subject: who.subject, email: "renamed@" + allowedDomain}} {
		s.refuses(t, s.visitProvider(t, again), "deleted")
	}
	id, _ := s.add(t, who.email)
	equal(t, "the user who was added again", s.signOn(t, who).me(t).ID, id)
}

func lastsAbout(t *testing.T, what string, end time.Time, life time.Duration) {
	t.Helper()
	if left := time.Until(end); (left - life).Abs() > 10*time.Minute {
		t.Errorf("%s lasts %s, want %s", what, left, life)
	}
}

func (s *site) aSignInLastsTwelveHours(t *testing.T) {
	session := s.signOn(t, newPerson(allowedDomain))
	me := session.me(t)
	lastsAbout(t, "the sign-in", me.ExpiresAt, 12*time.Hour)
	project := s.server.CreateProject(t, harness.AllShared.With(harness.JSON{"team": []harness.JSON{{"user_id": me.ID, "role": "owner"}}}))
	axm := s.loginApprovedBy(t, session)
	equal(t, "the end of axm's token", axm.me(t).ExpiresAt, me.ExpiresAt)

	var services []caller
	for _, signIn := range []caller{session, axm} {
		service := decode(t, signIn.call(t, http.MethodPost, "/v1/tokens", harness.JSON{"name": "ci", "project_id": project.ID, "role": "owner"}), http.StatusCreated)
		lastsAbout(t, "a service token", service.ExpiresAt, 90*24*time.Hour)
		services = append(services, caller{server: s.other, token: service.Token})

		own := decode(t, signIn.call(t, http.MethodPost, "/v1/tokens", harness.JSON{"name": "mine"}), http.StatusCreated)
		equal(t, "the end of a user token", own.ExpiresAt, me.ExpiresAt)
		signIn.call(t, http.MethodPost, "/v1/tokens", harness.JSON{"name": "longer", "expires_in": "13h"}).Expect(t, http.StatusForbidden)
	}
	services[0].call(t, http.MethodPost, "/v1/tokens", harness.JSON{"name": "longer", "user_id": me.ID}).Expect(t, http.StatusForbidden)

	session.call(t, http.MethodDelete, "/v1/console/session", nil).Expect(t, http.StatusOK)
	axm.call(t, http.MethodDelete, "/v1/tokens/"+axm.me(t).TokenID, nil).Expect(t, http.StatusOK)
	for i, signIn := range []caller{session, axm} {
		signIn.call(t, http.MethodGet, "/v1/me", nil).Expect(t, http.StatusUnauthorized)
		services[i].me(t)
	}
}
