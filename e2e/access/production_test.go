package access

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"axiomdb/e2e/harness"
)

func TestAPasswordThatProductionUsesEndsOnlyWithAnOverlap(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	project := server.CreateProject(t, harness.AllShared.With(harness.JSON{"env": "prod"}))
	leaver := join(t, server, project, "member")
	var urls struct {
		OwnerPooled string `json:"owner_pooled_url"`
	}
	call(t, server, leaver.Token, http.MethodGet, "/v1/branches/"+project.Main.ID+"/credentials", nil).Expect(t, http.StatusOK).Decode(t, &urls)
	queue := harness.Connect(t, harness.WithParams(t, urls.OwnerPooled, "application_name=queue"))
	harness.Exec(t, queue, "CREATE SCHEMA queue")
	harness.Eventually(t, func() error {
		shown := string(server.Call(t, http.MethodGet, "/v1/users/"+leaver.ID+"/access", nil).Expect(t, http.StatusOK).Body)
		if !strings.Contains(shown, `"last_used_from":"127.0.0.1","last_used_by":"queue","last_used_port":"pooled","in_production":true`) {
			return fmt.Errorf("the user's access is %s", shown)
		}
		return nil
	})
	server.Call(t, http.MethodDelete, "/v1/users/"+leaver.ID, nil).Expect(t, http.StatusConflict)
	server.Call(t, http.MethodDelete, "/v1/users/"+leaver.ID+"?overlap=4s", nil).Expect(t, http.StatusOK)
	harness.Exec(t, queue, "SELECT 1")
	call(t, server, leaver.Token, http.MethodGet, "/v1/me", nil).Expect(t, http.StatusUnauthorized)
	harness.Eventually(t, func() error {
		if queue.Ping(t.Context()) == nil {
			return errors.New("the connection outlasts its overlap")
		}
		return nil
	})
}
