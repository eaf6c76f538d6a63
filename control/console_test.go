package control_test

import (
	"net/http"
	"strings"
	"testing"

	"axiomdb/control"
)

const sessionPath = "/v1/console/session"

// inConsole returns a browser that has signed in with the client's token, if it has one.
func (c client) inConsole() client {
	if c.token == "" {
		return c
	}
	return c.p.browserOf(c.p.as("").post(sessionPath, object{"token": c.token}))
}

func (p *platform) browserOf(signIn reply) client {
	cookie, err := http.ParseSetCookie(signIn.is(201).header.Get("Set-Cookie"))
	must(p.t, err)
	p.noteSecret(cookie.Value)
	p.noteSecret(signIn.text("csrf_token"))
	return p.as("").with("Cookie", cookie.Name+"="+cookie.Value).with("X-CSRF-Token", signIn.text("csrf_token"))
}

func (c client) withCSRFToken(token string) client {
	return c.p.as("").with("Cookie", c.headers["Cookie"]).with("X-CSRF-Token", token)
}

func linkCode(made reply) object {
	_, code, _ := strings.Cut(made.is(201).text("url"), "/console/#link=")
	return object{"link": code}
}

func TestASessionNeedsItsCookieItsCSRFTokenAndItsOrigin(t *testing.T) {
	p := newPlatform(t)
	id, user := p.newUser()
	signIn := p.as("").post(sessionPath, object{"token": " " + user.token + "\n"})
	cookie, err := http.ParseSetCookie(signIn.header.Get("Set-Cookie"))
	must(t, err)
	if !cookie.HttpOnly || cookie.SameSite != http.SameSiteStrictMode || cookie.Secure || strings.Contains(signIn.raw, cookie.Value) {
		t.Errorf("the cookie is %s, and the body %s", cookie, signIn.raw)
	}
	browser := p.browserOf(signIn)
	if me := browser.get("/v1/me").is(200); !strings.Contains(me.raw, id) {
		t.Errorf("the session is not %s: %s", id, me.raw)
	}
	browser.get("/v1/users").fails(403, "FORBIDDEN")

	browser.withCSRFToken("").get("/v1/me").fails(401, "UNAUTHORIZED").says("X-CSRF-Token")
	browser.withCSRFToken(user.inConsole().headers["X-CSRF-Token"]).get("/v1/me").fails(401, "UNAUTHORIZED")
	p.as("").with("X-CSRF-Token", signIn.text("csrf_token")).get("/v1/me").fails(401, "UNAUTHORIZED")
	browser.with("Origin", p.url).get("/v1/me").is(200)
	for header, value := range map[string]string{"Origin": "https://other.example", "Sec-Fetch-Site": "same-site"} {
		browser.with(header, value).get("/v1/me").fails(403, "FORBIDDEN")
		p.as("").with(header, value).post(sessionPath, object{"token": user.token}).fails(403, "FORBIDDEN")
	}

	p.as("").post(sessionPath, object{}).invalid("token", "either token or link")
	p.as("").post(sessionPath, object{"token": "wrong"}).fails(401, "UNAUTHORIZED")
	behindProxy := p.as("").with("X-Forwarded-Proto", "https").post(sessionPath, object{"token": user.token}).is(201)
	equal(t, "the cookie is Secure behind a TLS proxy", strings.Contains(behindProxy.header.Get("Set-Cookie"), "; secure"), true)
}

func TestASessionEndsWithSignOutTimeOrItsToken(t *testing.T) {
	p := newPlatform(t)
	_, user := p.newUser()
	leaving, staying := user.inConsole(), user.inConsole()
	leaving.delete(sessionPath).is(200)
	p.lastEvent().has(object{"event": "CONSOLE_SIGNED_OUT"})
	leaving.get("/v1/me").fails(401, "UNAUTHORIZED").says("sign in again")
	staying.get("/v1/me").is(200)
	user.delete(sessionPath).fails(403, "FORBIDDEN").says("revoke")

	tokenID := user.get("/v1/me").text("token_id")
	p.exec("UPDATE console_passes SET expires_at = now() WHERE token_id = $1", tokenID)
	staying.get("/v1/me").fails(401, "UNAUTHORIZED")

	oldest := user.inConsole()
	var newest client
	for range 50 {
		newest = user.inConsole()
	}
	oldest.get("/v1/me").fails(401, "UNAUTHORIZED")
	newest.get("/v1/me").is(200)
	p.admin.delete("/v1/tokens/" + tokenID).is(200)
	newest.get("/v1/me").fails(401, "UNAUTHORIZED")
}

func TestALinkSignsInOnce(t *testing.T) {
	p := newPlatform(t)
	_, user := p.newUser()
	keyed := user.with("Idempotency-Key", "link")
	link := linkCode(keyed.post("/v1/console/links", nil))
	equal(t, "the replayed link", linkCode(keyed.post("/v1/console/links", nil)), link)
	equal(t, "racing sign-ins", race(6, func(int) reply { return p.as("").post(sessionPath, link) }), map[string]int{"201": 1, "UNAUTHORIZED": 5})
	keyed.post("/v1/console/links", nil).fails(409, "INVALID_STATE")

	browser := p.browserOf(p.as("").post(sessionPath, linkCode(user.post("/v1/console/links", nil))))
	tokenID := user.get("/v1/me").text("token_id")
	browser.get("/v1/me").has(object{"token_id": tokenID})
	browser.post("/v1/console/links", nil).fails(403, "FORBIDDEN")
	_, sessionSecret, _ := strings.Cut(browser.headers["Cookie"], "=")
	p.as("").post(sessionPath, object{"link": sessionSecret}).fails(401, "UNAUTHORIZED")

	late := linkCode(user.post("/v1/console/links", nil))
	p.exec("UPDATE console_passes SET expires_at = now() WHERE token_id = $1", tokenID)
	p.as("").post(sessionPath, late).fails(401, "UNAUTHORIZED").says("axm console")
}

func TestADownloadLinkOpensOneBackupForOneSession(t *testing.T) {
	p := newPlatform(t)
	project := p.admin.newProject()
	p.stopWorker()
	backup, other := p.admin.newBackupRecord(project.mainID, "rows"), p.admin.newBackupRecord(project.mainID, "others")
	browser := p.admin.inConsole()
	link := browser.get("/v1/backups/" + backup + "/download-link").is(200).text("url")
	navigating := browser.withCSRFToken("")
	equal(t, "the download", navigating.get(link).is(200).raw, "rows")

	navigating.get(strings.Replace(link, backup, other, 1)).fails(401, "UNAUTHORIZED")
	navigating.get(strings.Replace(link, "code=", "code=9", 1)).fails(401, "UNAUTHORIZED")
	p.admin.inConsole().withCSRFToken("").get(link).fails(401, "UNAUTHORIZED")
	p.as("").get(link).fails(401, "UNAUTHORIZED")
	p.admin.get("/v1/backups/"+backup+"/download-link").fails(409, "INVALID_STATE")
}

func TestTheConsolesFilesComeUnderAStrictPolicy(t *testing.T) {
	p := newPlatform(t)
	fetch := func(path, etag string) *http.Response {
		request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, p.url+path, nil)
		must(t, err)
		request.Header.Set("If-None-Match", etag)
		response, err := p.http.Do(request)
		must(t, err)
		must(t, response.Body.Close())
		return response
	}
	for _, path := range []string{"/", "/console", "/console/", "/console/projects/any"} {
		page := fetch(path, "") //nolint:bodyclose // fetch has.
		equal(t, "the type of "+path, page.Header.Get("Content-Type"), "text/html; charset=utf-8")
		if policy := page.Header.Get("Content-Security-Policy"); !strings.HasPrefix(policy, "default-src 'none'") || strings.Contains(policy, "unsafe") {
			t.Errorf("the policy of %s is %q", path, policy)
		}
		equal(t, "the status of a second visit", fetch(path, page.Header.Get("ETag")).StatusCode, 304) //nolint:bodyclose // fetch has.
	}
	p.as("").get("/console/assets/missing.js").fails(404, "NOT_FOUND")
}

func TestOnlyAdminsSeeThePlatformsWarnings(t *testing.T) {
	p := newPlatform(t, func(config *control.Config) {
		config.Version, config.Warnings = "1.2.3", []control.Warning{{Code: "SOME", Message: "Change it."}}
	})
	p.admin.get("/v1/platform").has(object{"version": "1.2.3", "warnings.0.code": "SOME"})
	_, user := p.newUser()
	user.get("/v1/platform").has(object{"version": "1.2.3", "warnings": []any{}})
}

func TestABranchShowsItsSizeToThoseWhoMayReadItsMetrics(t *testing.T) {
	p := newPlatform(t)
	project := p.admin.newProject()
	main := "/v1/branches/" + project.mainID
	size := p.admin.get(main + "/metrics").is(200).at("metrics.storage_bytes")
	p.stopWorker()
	p.exec("UPDATE branch_sampling SET storage_bytes = $2 WHERE branch_id = $1", project.mainID, size)
	p.admin.get(main).has(object{"storage_bytes": size})
	p.admin.get(project.path + "/branches").has(object{"data.0.storage_bytes": size})
	p.admin.patch(main, object{"storage_bytes": 1}).is(200) // as in a branch that was read before this sample
	p.newServiceToken(project, "ci").get(main).is(200).has(object{"storage_bytes": nil})
}
