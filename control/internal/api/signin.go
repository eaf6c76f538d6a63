package api

import (
	"cmp"
	"net/url"
	"time"

	"github.com/valyala/fasthttp"

	"axiomdb/control/internal/console"
	"axiomdb/control/internal/fault"
	"axiomdb/control/internal/service/signin"
)

const (
	// callbackPath is what operators register with their provider.
	callbackPath = "/sign-on/callback"

	answerLife = time.Minute
	// maxAnswerSize keeps the answer's cookie within what browsers store.
	maxAnswerSize = 3800
)

func signInRoutes(s *signin.Service) routes {
	return routes{
		"getSignOn":    {serve: func(r *request) error { return sendOK(r, s.Offer()) }},
		"beginSignOn":  {serve: handle(beginSignOn, sendCreated)},
		"finishSignOn": {serve: finishSignOn},
		"startLogin": {serve: handleWith(func(r *request, login signin.NewLogin) (signin.StartedLogin, error) {
			return s.StartLogin(r.ctx, login, r.clientAddr())
		}, sendCreated)},
		"collectLogin": {serve: handleWith(func(r *request, proof signin.Proof) (signin.Outcome, error) {
			return s.CollectLogin(r.ctx, r.path["id"], proof, r.clientAddr())
		}, sendOK)},
		"claimLogin":  {serve: withInput(s.ClaimLogin, sendOK)},
		"decideLogin": {serve: withIDAndInput(s.DecideLogin, sendOK)},
	}
}

// beginSignOn has the browser come back to the address at which it has the console, which a proxy may hide from Host.
func beginSignOn(r *request) (signin.Departure, error) {
	if err := r.requireOwnOrigin(); err != nil {
		return signin.Departure{}, err
	}
	origin := cmp.Or(string(r.http.Request.Header.Peek("Origin")), r.origin())
	return r.server.SignIn.Begin(r.ctx, origin+callbackPath, r.clientAddr())
}

// receiveAnswer moves the provider's answer from the address to a cookie, so that no page is ever shown at an address with a code.
// It decides nothing: the answer counts only together with the attempt that the browser's tab holds.
func receiveAnswer(r *request) error {
	answer := url.Values{}
	for _, name := range []string{"state", "code", "error"} {
		answer.Set(name, string(r.http.QueryArgs().Peek(name)))
	}
	text := answer.Encode()
	if len(text) > maxAnswerSize {
		return fault.New(fault.Validation, "the provider's state, code and error are larger than %d bytes together", maxAnswerSize)
	}
	r.setCookie(r.answerCookieName(), text, "/v1/sign-on", time.Now().Add(answerLife))
	r.http.Response.Header.Set("Location", console.Path+"sign-on")
	return r.send(fasthttp.StatusSeeOther, "text/plain", nil)
}

func (r *request) answerCookieName() string { return r.server.Sessions.SessionCookieName() + "_answer" }

func finishSignOn(r *request) error {
	if err := r.requireOwnOrigin(); err != nil {
		return err
	}
	answer, _ := url.ParseQuery(string(r.http.Request.Header.Cookie(r.answerCookieName()))) // A damaged one has the wrong state.
	r.setCookie(r.answerCookieName(), "", "/v1/sign-on", fasthttp.CookieExpireDelete)
	attempt, _ := r.body["attempt"].(string)
	session, err := r.server.SignIn.Finish(r.ctx, attempt, signin.Answer{State: answer.Get("state"), Code: answer.Get("code"), Error: answer.Get("error")}, r.clientAddr())
	if err != nil {
		return err
	}
	r.setSessionCookie(session.Secret, session.ExpiresAt)
	return sendCreated(r, session)
}
