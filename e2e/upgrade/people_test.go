package upgrade

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"axiomdb/e2e/harness"
)

// leaver is an owner who has read main's shared passwords, and has made a token that has made another.
type leaver struct{ id, nestedToken string }

func (in *installation) as(t *testing.T, token, method, path string, body any) harness.Response {
	t.Helper()
	response, err := in.Do(harness.Request{Method: method, Path: path, Token: token, Body: body})
	if err != nil {
		t.Fatal(err)
	}
	return response
}

func (in *installation) addLeaver(t *testing.T) {
	user := in.post(t, "/v1/users", harness.JSON{"email": "leaver@example.com"})
	in.post(t, "/v1/projects/"+in.shop.ID+"/team", harness.JSON{"user_id": user.ID, "role": "owner"})
	in.as(t, user.Token, http.MethodGet, "/v1/branches/"+in.shop.Main.ID+"/credentials", nil).Expect(t, http.StatusOK)
	maker := user
	for _, name := range []string{"first", "nested"} {
		body := harness.JSON{"name": name, "project_id": in.shop.ID, "role": "owner"}
		in.as(t, maker.Token, http.MethodPost, "/v1/tokens", body).Expect(t, http.StatusCreated).Decode(t, &maker)
	}
	in.leaver = leaver{user.ID, maker.Token}
}

// expectAccessToEnd checks that what the earlier release handed out is traced, and that its shared passwords stay.
func (in *installation) expectAccessToEnd(t *testing.T) {
	t.Helper()
	var own struct{ Data []struct{ ID string } }
	in.Call(t, http.MethodGet, "/v1/tokens?user_id="+in.leaver.id, nil).Expect(t, http.StatusOK).Decode(t, &own)
	if shown := in.Call(t, http.MethodGet, "/v1/tokens/"+own.Data[0].ID+"/access", nil).Body; !strings.Contains(string(shown), `"nested"`) {
		t.Errorf("the user's only token is not known to have made the others: %s", shown)
	}
	var deleted struct {
		Ended struct {
			Shared []struct{ Slug, Role string } `json:"shared_passwords"`
		}
	}
	in.Call(t, http.MethodDelete, "/v1/users/"+in.leaver.id, nil).Expect(t, http.StatusOK).Decode(t, &deleted)
	if want := []struct{ Slug, Role string }{{"main", "owner"}, {"main", "rw"}, {"main", "ro"}}; !slices.Equal(deleted.Ended.Shared, want) {
		t.Errorf("the shared passwords that were read are %v, want %v", deleted.Ended.Shared, want)
	}
	in.as(t, in.leaver.nestedToken, http.MethodGet, "/v1/me", nil).Expect(t, http.StatusUnauthorized)

	var shared harness.Branch
	in.as(t, in.tokens["branch"], http.MethodGet, "/v1/branches/"+in.shop.Main.ID+"/credentials", nil).Expect(t, http.StatusOK).Decode(t, &shared)
	if shared.DatabaseURL != in.shop.Main.DatabaseURL {
		t.Error("a shared branch token no longer reads the shared password")
	}
	for path, want := range map[string]string{
		"branches/" + in.schemaBranch.ID: "schema", "branches/" + in.dataBranch.ID: "real", "branches/" + in.shop.Main.ID: "real", "backups/" + in.backup.ID: "real",
	} {
		var shown struct{ Holds string }
		if in.Call(t, http.MethodGet, "/v1/"+path, nil).Expect(t, http.StatusOK).Decode(t, &shown); shown.Holds != want {
			t.Errorf("%s holds %s, want %s", path, shown.Holds, want)
		}
	}
}
