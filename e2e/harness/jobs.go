package harness

import (
	"fmt"
	"net/http"
	"testing"
)

// Job is a job as the API shows it.
type Job struct {
	ID       string   `json:"id"`
	Status   string   `json:"status"`
	Error    string   `json:"error"`
	Failure  string   `json:"failure"`
	Warnings []string `json:"warnings"`
	Progress struct {
		Step string `json:"step"`
	} `json:"progress"`
}

// StartJob makes a call that starts work, and returns the job's id without waiting for it.
func (s *Server) StartJob(t testing.TB, method, path string, body any) string {
	t.Helper()
	response, err := s.Do(Request{Method: method, Path: path, Token: s.Token(t), Body: body, Header: http.Header{"Prefer": {"respond-async"}}})
	if err != nil {
		t.Fatal(err)
	}
	var accepted struct {
		JobID string `json:"job_id"`
	}
	response.Expect(t, http.StatusAccepted).Decode(t, &accepted)
	return accepted.JobID
}

// Job reads a job.
func (s *Server) Job(t testing.TB, id string) (job Job) {
	t.Helper()
	s.Call(t, http.MethodGet, "/v1/jobs/"+id, nil).Expect(t, http.StatusOK).Decode(t, &job)
	return job
}

// AwaitJob waits for a job to finish, and fails the test unless that is with the wanted status.
func (s *Server) AwaitJob(t testing.TB, id, status string) (job Job) {
	t.Helper()
	Eventually(t, func() error {
		if job = s.Job(t, id); job.Status == "pending" || job.Status == "running" {
			return fmt.Errorf("the job is %+v", job)
		}
		return nil
	})
	if job.Status != status {
		t.Fatalf("the job is %+v, want %s", job, status)
	}
	return job
}

// AwaitStep waits until a job reports that it is at a step.
func (s *Server) AwaitStep(t testing.TB, id, step string) {
	t.Helper()
	Eventually(t, func() error {
		if job := s.Job(t, id); job.Progress.Step != step {
			return fmt.Errorf("the job is %+v, want it at %s", job, step)
		}
		return nil
	})
}
