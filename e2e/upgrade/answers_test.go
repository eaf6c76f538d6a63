package upgrade

import (
	"fmt"
	"net/http"
	"slices"
	"testing"
)

// readAll asks the API for everything that the installation holds.
func (in *installation) readAll(t *testing.T) map[string]any {
	t.Helper()
	paths := []string{"/v1/projects", "/v1/users", "/v1/tokens", "/v1/tokens?kind=branch", "/v1/policy", "/v1/clusters", "/v1/audit?limit=200"}
	for _, topic := range []string{"branches", "team", "network/rules", "backups", "policy"} {
		paths = append(paths, "/v1/projects/"+in.shop.ID+"/"+topic, "/v1/projects/"+in.blog.ID+"/"+topic)
	}
	for _, id := range []string{in.shop.Main.ID, in.blog.Main.ID, in.schemaBranch.ID, in.dataBranch.ID} {
		paths = append(paths, "/v1/branches/"+id+"/credentials")
	}
	answers := map[string]any{}
	for _, path := range paths {
		var answer any
		in.Call(t, http.MethodGet, path, nil).Expect(t, http.StatusOK).Decode(t, &answer)
		answers[path] = answer
	}
	return answers
}

// expectSameAnswers checks that today's API says all that the earlier one said. It may say more.
func (in *installation) expectSameAnswers(t *testing.T) {
	t.Helper()
	for path, answer := range in.readAll(t) {
		for _, loss := range losses(path, in.answers[path], answer) {
			t.Error(loss)
		}
	}
}

// mayChange reports whether a field's value follows the clock, the load or the start, or is prose.
// The earlier URLs and branch tokens must keep working, but a reader now gets their own.
func mayChange(field string) bool {
	return slices.Contains([]string{
		"storage_used_gib", "storage_bytes", "last_activity_at", "last_used_at", "updated_at", "branch_count", "checked_at", "health", "load", "hosts", "description",
		"database_url", "direct_url", "readonly_url", "tokens",
	}, field)
}

// losses lists what before has and after lacks. Elements of lists may move, and have new neighbours.
func losses(at string, before, after any) (lost []string) {
	switch before := before.(type) {
	case map[string]any:
		after, _ := after.(map[string]any)
		for field, value := range before {
			if now, present := after[field]; !present {
				lost = append(lost, fmt.Sprintf("%s.%s is gone", at, field))
			} else if !mayChange(field) {
				lost = append(lost, losses(at+"."+field, value, now)...)
			}
		}
	case []any:
		after, _ := after.([]any)
		for i, element := range before {
			least := []string{fmt.Sprintf("%s has lost %v", at, element)}
			for j, candidate := range after {
				if l := losses(fmt.Sprintf("%s[%d]", at, i), element, candidate); j == 0 || len(l) < len(least) {
					least = l
				}
			}
			lost = append(lost, least...)
		}
	default:
		if before != after {
			lost = append(lost, fmt.Sprintf("%s was %v, and is %v", at, before, after))
		}
	}
	return lost
}
