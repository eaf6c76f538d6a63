package client

import (
	"strings"
	"testing"
)

func TestParseURL(t *testing.T) {
	for text, want := range map[string]string{
		"db.example.com:4060":                "https://db.example.com:4060",
		" HTTPS://DB.example.com/axiomdb/\n": "https://db.example.com/axiomdb",
		"localhost:4060":                     "http://localhost:4060",
		"http://[::1]:4060/":                 "http://[::1]:4060",
		"https://127.0.0.1:4060":             "https://127.0.0.1:4060",

		"http://db.example.com":                 "",
		"http://localhost.example.com":          "",
		"http://192.0.2.1:4060":                 "",
		"https://me:secret@db.example.com":      "",
		"https://db.example.com/#link=secret":   "",
		"postgresql://me:secret@db.example.com": "",
		"https://":                              "",
	} {
		got, err := ParseURL(text)
		if got != want || (err == nil) != (want != "") || (err != nil && strings.Contains(err.Error(), "secret")) {
			t.Errorf("ParseURL(%q) = %q, %v; want %q", text, got, err, want)
		}
	}
}

func TestNamesStayInTheirSegmentOfAPath(t *testing.T) {
	if got, want := Path("backups", "..", "a/b?c#%"), "/v1/backups/%2E%2E/a%2Fb%3Fc%23%25"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestProjectNameOfABranch(t *testing.T) {
	for want, branch := range map[string]Branch{
		"my_shop/prod/main":   {Slug: "main", DatabaseName: "sq_my_shop_prod"},
		"sq_br_x/dev/add-one": {Slug: "add-one", DatabaseName: "sq_sq_br_x_dev_br_add-one"},
	} {
		if got := branch.FullName(); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
