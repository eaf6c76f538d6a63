package harness

import (
	"bytes"
	"io"
	"net/http"
	"testing"

	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
)

// Probe asks the metrics listener for a path, without a token.
func (s *Server) Probe(path string) (Response, error) {
	client := http.Client{Timeout: Timeout, Transport: &http.Transport{DisableKeepAlives: true}}
	incoming, err := client.Get(s.MetricsURL + path)
	if err != nil {
		return Response{}, err
	}
	defer incoming.Body.Close()
	body, err := io.ReadAll(incoming.Body)
	return Response{Status: incoming.StatusCode, Header: incoming.Header, Body: body}, err
}

// Scrape returns the metrics of the metrics listener, by name.
func (s *Server) Scrape(t testing.TB) map[string]*dto.MetricFamily {
	t.Helper()
	response, err := s.Probe("/metrics")
	if err != nil {
		t.Fatal(err)
	}
	parser := expfmt.NewTextParser(model.UTF8Validation)
	families, err := parser.TextToMetricFamilies(bytes.NewReader(response.Expect(t, http.StatusOK).Body))
	if err != nil {
		t.Fatal(err)
	}
	return families
}
