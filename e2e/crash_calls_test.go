package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"axiomdb/e2e/harness"
)

// change is an audit event as a caller can predict it.
type change struct{ Event, Subject, Detail string }

// ledger counts the changes that the API acknowledged, and those whose answer a crash took.
type ledger struct {
	t      *testing.T
	server *harness.Server
	token  string
	serial atomic.Int64

	mu                     sync.Mutex
	acknowledged, doubtful map[change]int
	statuses               map[int]int        // 0 stands for no answer
	written                map[string][]int64 // the rows that each branch has acknowledged since its last reset
}

func newLedger(t *testing.T, server *harness.Server) *ledger {
	return &ledger{t: t, server: server, token: server.Token(t), acknowledged: map[change]int{}, doubtful: map[change]int{}, statuses: map[int]int{}, written: map[string][]int64{}}
}

// crashProject asks for a project whose servers sleep early. The last layout is the rare fourth one.
func crashProject(i int) harness.JSON {
	layouts := []harness.Layout{harness.AllDedicated, harness.SharedMain, harness.AllShared, {Main: "dedicated", Children: "shared"}}
	// Projects and branches draw from a few names, so that freed ones are used again.
	return layouts[i%len(layouts)].With(harness.JSON{
		"name": "Test", "app_key": fmt.Sprint("app", i), "env": "dev", "max_branches": 4, "network_mode": "public_all", "sleep_after": "1s",
	})
}

// write adds a row to a branch's table, which may wake its server.
func (l *ledger) write(branch harness.Branch) error {
	ctx, cancel := context.WithTimeout(context.Background(), harness.Timeout)
	defer cancel()
	conn, err := pgx.Connect(ctx, branch.DatabaseURL)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	n := l.serial.Add(1)
	if _, err := conn.Exec(ctx, "INSERT INTO marks VALUES ($1, $2)", branch.ID, n); err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.written[branch.ID] = append(l.written[branch.ID], n)
	return nil
}

// crashCaller makes random changes to whatever there is, so callers also get in each other's way.
type crashCaller struct {
	*ledger
	random *rand.Rand
}

func (c crashCaller) step() {
	unique, choice := fmt.Sprint("n", c.serial.Add(1), "x"), c.random.IntN(100)
	projectID := c.pick("/v1/projects?status=active")
	project := "/v1/projects/" + projectID
	switch {
	case choice < 8 || projectID == "":
		c.call(http.MethodPost, "/v1/projects", change{Event: "PROJECT_CREATED"}, crashProject(c.random.IntN(5)))
	case choice < 10:
		c.call(http.MethodDelete, project, change{"PROJECT_DELETING", projectID, ""}, nil)
	case choice < 13:
		c.call(http.MethodPatch, project, change{"PROJECT_UPDATED", projectID, unique}, harness.JSON{"name": unique})
	case choice < 17:
		c.call(http.MethodPost, project+"/network/rules", change{"NETWORK_RULE_ADDED", projectID, unique}, harness.JSON{"cidr": "192.0.2.1", "label": unique})
	case choice < 20:
		if rule := c.pickItem(project+"/network/rules", func(item listed) bool { return item.Label != "" }); rule.ID != "" {
			c.call(http.MethodDelete, project+"/network/rules/"+rule.ID, change{"NETWORK_RULE_REMOVED", projectID, rule.Label}, nil)
		}
	case choice < 40:
		var branch harness.Branch
		if c.get("/v1/branches/"+c.pick(project+"/branches?status=active")+"/credentials", &branch) {
			_ = c.write(branch) // Only a row that was acknowledged has to be kept.
		}
	default:
		branch := c.pickItem(project+"/branches?status=active", func(item listed) bool { return !item.Protected })
		if choice >= 62 && branch.ID != "" {
			c.changeBranch(branch.ID, unique)
			return
		}
		c.call(http.MethodPost, project+"/branches", change{Event: "BRANCH_CREATED"}, harness.JSON{
			"slug": fmt.Sprint("pr-", c.random.IntN(6)), "source_branch_id": c.pick(project + "/branches?status=active"), "copy": c.copyKind(),
		})
	}
}

func (c crashCaller) copyKind() string { return []string{"data", "data", "schema"}[c.random.IntN(3)] }

func (c crashCaller) changeBranch(id, unique string) {
	path := "/v1/branches/" + id
	switch choice := c.random.IntN(100); {
	case choice < 35:
		c.call(http.MethodPost, path+"/reset", change{"BRANCH_RESET", id, ""}, harness.JSON{"copy": c.copyKind()})
	case choice < 55:
		c.call(http.MethodPatch, path, change{"BRANCH_UPDATED", id, unique}, harness.JSON{"slug": unique})
	case choice < 65:
		c.call(http.MethodPost, path+"/extend", change{"BRANCH_EXTENDED", id, ""}, harness.JSON{"lifespan": "1y"})
	case choice < 75:
		end := time.Now().Add(500 * time.Millisecond).UTC().Truncate(time.Microsecond).Format(time.RFC3339Nano)
		c.call(http.MethodPatch, path, change{"BRANCH_UPDATED", id, end}, harness.JSON{"expires_at": end})
	default:
		c.call(http.MethodDelete, path, change{"BRANCH_DELETED", id, ""}, nil)
	}
}

// call notes what became of a change. One without a subject is about the resource in the answer.
func (c crashCaller) call(method, path string, expected change, body any) {
	request := harness.Request{Method: method, Path: path, Token: c.token, Body: body}
	if c.random.IntN(2) == 0 {
		request.Header = http.Header{"Prefer": {"respond-async"}}
	}
	response, err := c.server.Do(request)
	var answer struct {
		ID    string `json:"id"`
		JobID string `json:"job_id"`
	}
	if err != nil || json.Unmarshal(response.Body, &answer) != nil {
		response.Status = 0
	}
	if expected.Subject == "" {
		expected.Subject = answer.ID
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.statuses[response.Status]++
	switch status := response.Status; {
	case status/100 == 2, (status == http.StatusServiceUnavailable || status/100 == 4) && answer.JobID != "": // A deletion can overtake the job.
		c.acknowledged[expected]++
	case status == 0, status == http.StatusServiceUnavailable:
		c.doubtful[expected]++
	case status/100 != 4:
		c.t.Errorf("%s %s: %d %s", method, path, status, response.Body)
	}
}

type listed struct {
	ID, Label string
	Protected bool
}

func (c crashCaller) pick(path string) string {
	return c.pickItem(path, func(listed) bool { return true }).ID
}

func (c crashCaller) get(path string, into any) (found bool) {
	response, err := c.server.Do(harness.Request{Method: http.MethodGet, Path: path, Token: c.token})
	return err == nil && response.Status == http.StatusOK && json.Unmarshal(response.Body, into) == nil
}

// pickItem returns the zero item if the list has none that suits, or cannot be read.
func (c crashCaller) pickItem(path string, suits func(listed) bool) listed {
	var page struct{ Data []listed }
	if !c.get(path, &page) {
		return listed{}
	}
	for _, i := range c.random.Perm(len(page.Data)) {
		if suits(page.Data[i]) {
			return page.Data[i]
		}
	}
	return listed{}
}
