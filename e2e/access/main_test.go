// Package access tests that access ends when it is taken away, and that developers and ci tokens get no real rows.
package access

import (
	"math/rand/v2"
	"net/http"
	"os"
	"strconv"
	"testing"

	"axiomdb/e2e/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// seeded makes the same choices in every run, unless AXIOMDB_ACCESS_SEED names others.
func seeded(t *testing.T) *rand.Rand {
	seed := uint64(1)
	if text := os.Getenv("AXIOMDB_ACCESS_SEED"); text != "" {
		var err error
		if seed, err = strconv.ParseUint(text, 10, 64); err != nil {
			t.Fatal(err)
		}
	}
	t.Logf("AXIOMDB_ACCESS_SEED=%d", seed)
	return rand.New(rand.NewPCG(seed, 0))
}

func pick[T any](random *rand.Rand, from []T) T { return from[random.IntN(len(from))] }

func call(t *testing.T, server *harness.Server, token, method, path string, body harness.JSON) harness.Response {
	t.Helper()
	if body == nil { // A nil map would be sent as null.
		return server.CallAs(t, token, method, path, nil)
	}
	return server.CallAs(t, token, method, path, body)
}

// made is the answer to the creation of a user or a token.
type made struct {
	ID, Token string
	TokenID   string `json:"token_id"`
}

func create(t *testing.T, server *harness.Server, token, path string, body harness.JSON) (m made) {
	t.Helper()
	call(t, server, token, http.MethodPost, path, body).Expect(t, http.StatusCreated).Decode(t, &m)
	return m
}

// join adds a user with a role in a project.
func join(t *testing.T, server *harness.Server, project harness.Project, role string) made {
	t.Helper()
	user := create(t, server, server.Token(t), "/v1/users", harness.JSON{"email": role + "@" + project.AppKey + ".example.com"})
	create(t, server, server.Token(t), "/v1/projects/"+project.ID+"/team", harness.JSON{"user_id": user.ID, "role": role})
	return user
}

func credentials(t *testing.T, server *harness.Server, token, branchID string) (branch harness.Branch) {
	t.Helper()
	call(t, server, token, http.MethodGet, "/v1/branches/"+branchID+"/credentials", nil).Expect(t, http.StatusOK).Decode(t, &branch)
	return branch
}
