package control_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"
)

func TestABadBodyIsRefusedByNameAndChangesNothing(t *testing.T) {
	p := newPlatform(t)
	with := func(fields string) string { return `{"name": "Shop", "app_key": "shop", "env": "dev", ` + fields + `}` }
	for _, c := range []struct{ body, field, words string }{
		{``, "name", "is required"},
		{`[]`, "", "JSON object"},
		{`null`, "", "JSON object"},
		{`{"name": `, "", "ends too early"},
		{`name=Shop`, "", "not valid JSON"},
		{`{} {}`, "", "goes on after"},
		{"{\"name\": \"\xff\"}", "", "UTF-8"},
		{`{"name": "\ud83d"}`, "", "surrogate"},
		{`{"name": "a\u0000"}`, "name", "NUL"},
		{`{"name": "Shop", "appKey": "shop", "env": "dev"}`, "appKey", "app_key"},
		{`{"name": " ", "app_key": "shop", "env": "dev"}`, "name", "white space"},
		{`{"name": "` + strings.Repeat("店", 201) + `", "app_key": "shop", "env": "dev"}`, "name", "at most 200 characters, not 201"},
		{`{"name": "Shop", "app_key": "pg_shop", "env": "dev"}`, "app_key", "pg_"},
		{`{"name": "Shop", "app_key": "shop\n", "env": "dev"}`, "app_key", "lower-case"},
		{`{"name": "Shop", "app_key": "shop", "env": "DEV"}`, "env", "dev, staging, prod"},
		{with(`"env": "prod"`), "env", "twice"},
		{with(`"Name": "Other"`), "Name", "not a field"},
		{with(`"\u001b[2J": 1`), `\x1b[2J`, "not a field"},
		{with(`"status": "active"`), "status", "not a field"},
		{with(`"pool_size": "20"`), "pool_size", "integer, not string"},
		{with(`"pool_size": null`), "pool_size", "not null"},
		{with(`"pool_size": 1.5`), "pool_size", "integer"},
		{with(`"pool_size": 201`), "pool_size", "from 1 to 200"},
		{with(`"pool_size": 4294967316`), "pool_size", "out of range"},
		{with(`"pool_size": 1e999999999`), "pool_size", "too large"},
		{with(`"storage_quota_gib": 1e-999999999`), "storage_quota_gib", "from 0.05 to 5"},
		{with(`"pool_mode": "statement"`), "pool_mode", "transaction"},
		{with(`"tags": {"a": 1}`), "tags.a", "string"},
		{with(`"tags": {"": "a"}`), "tags", "keys of 1 to 128"},
		{with(`"tags": {"\u0000": "a"}`), "tags", "NUL"},
		{with(`"tags": ` + strings.Repeat("[", 31) + strings.Repeat("]", 31)), "tags", "object"},
		{with(`"tags": ` + strings.Repeat("[", 32) + strings.Repeat("]", 32)), "", "32 levels"},
		{with(`"copy_tables": ["plans"]`), "copy_tables[0]", "public.countries"},
		{with(`"network_rules": [{"cidr": "::1"}, {"cidr": "db.example.com"}]`), "network_rules[1].cidr", "db.example.com"},
		{with(`"network_rules": [{"cidr": "::1", "port": 1}]`), "network_rules[0].port", "ports"},
	} {
		p.admin.post("/v1/projects", c.body).invalid(c.field, c.words)
	}
	p.admin.post("/v1/projects", with(`"team": [{"user_id": "usr_none", "role": "viewer"}]`)).fails(404, "NOT_FOUND").has(object{"field": "team[0].user_id"})
	p.admin.do(http.MethodDelete, "/v1/projects/a/network/rules/b", `{"force": true}`).invalid("force", "no body")
	equal(t, "what was stored", p.texts(p.catalog, `
		SELECT id FROM projects UNION ALL SELECT id FROM jobs UNION ALL SELECT id FROM audit_events WHERE project_id IS NOT NULL`), nil)
}

func TestABodyIsJSONWhateverItsContentType(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject()
	for i, contentType := range []string{"application/x-www-form-urlencoded", "multipart/form-data; boundary=x", "text/plain; charset=latin1"} {
		body := fmt.Sprintf("\ufeff"+`{"name": "\ud83d\ude00 \\ud83d", "pool_size": %d.0}`+"\r\n", i+1)
		p.admin.with("Content-Type", contentType).patch(shop.path, body).is(200).has(object{"name": `😀 \ud83d`, "pool_size": i + 1})
	}
}

func TestABodyMayHaveOneMebibyte(t *testing.T) {
	p := newPlatform(t)
	shop := p.admin.newProject()
	padded := func(size int) string { return "{" + strings.Repeat(" ", size-2) + "}" }
	chunked := func(body string) io.Reader { return io.MultiReader(strings.NewReader(body)) }
	for _, size := range []int{1<<20 + 1, 10 << 20} {
		p.admin.patch(shop.path, padded(size)).fails(413, "BODY_TOO_LARGE").has(object{"limit": 1 << 20, "current": size})
		p.admin.patch(shop.path, chunked(padded(size))).fails(413, "BODY_TOO_LARGE")
	}
	p.admin.patch(shop.path, padded(1<<20)).is(200)
	p.admin.patch(shop.path, chunked(padded(1<<20))).is(200)
}

func TestABadQueryOrPathIsRefusedByName(t *testing.T) {
	p := newPlatform(t)
	for _, c := range []struct{ query, field, words string }{
		{"page=2", "page", "cursor, env, limit"},
		{"limit=0", "limit", "at least 1"},
		{"limit=201", "limit", "at most 200"},
		{"limit=99999999999999999999", "limit", "integer"},
		{"limit=1&limit=2", "limit", "twice"},
		{"env=", "env", "dev, staging, prod"},
		{"tags=team", "tags", "key:value"},
		{"tags=a:%00", "tags", "NUL"},
		{"tags=a:%ff", "tags", "UTF-8"},
		{"tags=%zz", "", "percent-encode"},
		{"cursor=x", "cursor", "not one of this list"},
	} {
		p.admin.get("/v1/projects?"+c.query).invalid(c.field, c.words)
	}
	for _, path := range []string{"/v1", "/v1/projects/", "/V1/projects", "/v1//projects", "/v1/projects/%00", "/v1/branches/%ff", "/v1/jobs/a%2Fb"} {
		p.admin.get(path).fails(404, "NOT_FOUND")
	}
	refused := p.admin.do(http.MethodPut, "/v1/projects", nil).fails(405, "METHOD_NOT_ALLOWED").says("GET")
	equal(t, "X-Request-Id", refused.header.Get("X-Request-Id"), refused.text("request_id"))
	p.admin.with("Cookie", strings.Repeat("a", 17<<10)).get("/v1/me").invalid("", "16 KiB")
}

func TestMalformedHTTPGetsAFlatErrorAndKeepsTheTokenOutOfTheLog(t *testing.T) {
	p := newPlatform(t)
	p.noteSecret(p.admin.token[len(p.admin.token)-80 : len(p.admin.token)-40])
	p.noteSecret(p.admin.token[:40])
	headers := "Host: localhost\r\nAuthorization: Bearer " + p.admin.token + "\r\n"
	for request, status := range map[string]int{
		"garbage\r\n" + headers + "\r\n": 400,
		"GET /v1/me HTTP/1.1\r\n" + strings.Replace(headers, "Authorization:", "Authorization", 1) + "\r\n": 400,
		"POST /v1/projects HTTP/1.1\r\n" + headers + "Content-Length: -5\r\n\r\n":                           400,
		"GET /v1/me HTTP/1.1\r\n" + headers + "Content-Length: 50\r\n\r\n{}":                                400,
		"POST /v1/projects HTTP/1.1\r\n" + headers + "Transfer-Encoding: chunked\r\n\r\nzz\r\n":             400,
		"GET /v1/projects/%zz HTTP/1.1\r\n" + headers + "\r\n":                                              404,
	} {
		conn, err := net.Dial("tcp", strings.TrimPrefix(p.url, "http://"))
		must(t, err)
		defer conn.Close()
		must(t, conn.SetDeadline(time.Now().Add(patience)))
		_, err = io.WriteString(conn, request)
		must(t, err)
		must(t, conn.(*net.TCPConn).CloseWrite())
		response, err := http.ReadResponse(bufio.NewReader(conn), nil)
		must(t, err)
		body, _ := io.ReadAll(response.Body)
		response.Body.Close()
		if response.StatusCode != status || !strings.Contains(string(body), `"request_id":"req_`) {
			t.Errorf("%.30q: got %d %s", request, response.StatusCode, body)
		}
	}
}
