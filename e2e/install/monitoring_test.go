//go:build linux

package install

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	dto "github.com/prometheus/client_model/go"
	"go.yaml.in/yaml/v3"

	"axiomdb/e2e/harness"
)

type rule struct {
	Alert  string `yaml:"alert,omitempty"`
	Record string `yaml:"record,omitempty"`
	Expr   string `yaml:"expr"`
}

type ruleGroup struct {
	Name  string
	Rules []rule
}

type ruleFile struct{ Groups []ruleGroup }

func alertRules(t *testing.T) (rules []rule) {
	t.Helper()
	var file ruleFile
	if err := yaml.Unmarshal([]byte(read(t, deploy, "prometheus/alerts.yml")), &file); err != nil || len(file.Groups) == 0 {
		t.Fatalf("found no rules: %v", err)
	}
	for _, group := range file.Groups {
		rules = append(rules, group.Rules...)
	}
	return rules
}

// dashboardQueries returns each query as a recording rule, which promtool can check.
func dashboardQueries(t *testing.T) (queries []rule) {
	t.Helper()
	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	if err := json.Unmarshal([]byte(read(t, deploy, "grafana/axiomdb.json")), &dashboard); err != nil {
		t.Fatal(err)
	}
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			queries = append(queries, rule{Record: fmt.Sprint("query", len(queries)), Expr: strings.ReplaceAll(target.Expr, "$__rate_interval", "1m")})
		}
	}
	if len(queries) == 0 {
		t.Fatal("the dashboard has no queries")
	}
	return queries
}

func TestPrometheusAcceptsRulesAndDashboard(t *testing.T) {
	t.Parallel()
	run(t, deploy+"/prometheus", nil, "promtool", "check", "config", "prometheus.yml")
	run(t, deploy+"/prometheus", nil, "promtool", "test", "rules", "alerts_test.yml")

	queries, err := yaml.Marshal(ruleFile{[]ruleGroup{{"dashboard", dashboardQueries(t)}}})
	if err != nil {
		t.Fatal(err)
	}
	file := filepath.Join(t.TempDir(), "dashboard.yml")
	harness.WriteFile(t, file, queries)
	run(t, "", nil, "promtool", "check", "rules", file)
}

func TestEachAlertIsTestedAndExplained(t *testing.T) {
	t.Parallel()
	tests, runbook := read(t, deploy, "prometheus/alerts_test.yml"), read(t, repository, "docs/operating/runbook.md")
	for _, rule := range alertRules(t) {
		if !strings.Contains(tests, `alertname="`+rule.Alert+`"`) {
			t.Errorf("%s fires in no test", rule.Alert)
		}
		if !strings.Contains(runbook, "| `"+rule.Alert+"` |") {
			t.Errorf("the runbook lacks %s", rule.Alert)
		}
	}
}

func TestRulesAndDashboardReadRealMetrics(t *testing.T) {
	t.Parallel()
	server := harness.Start(t, "--metrics-listen", "127.0.0.1:0")
	project := server.CreateProject(t, harness.JSON{"pool_mode": "transaction"})
	// Some series begin with a pinned client, or with a refusal.
	harness.Exec(t, harness.Connect(t, project.Main.DatabaseURL), "SELECT pg_advisory_lock(1)")
	if _, err := harness.TryConnect(t, harness.WithParams(t, project.Main.DatabaseURL, "password=wrong")); err == nil {
		t.Fatal("a wrong password was accepted")
	}
	reasons := read(t, repository, "docs/reference/gateway.md")

	queries := append(alertRules(t), dashboardQueries(t)...)
	var scraped series
	harness.Eventually(t, func() error {
		scraped = seriesOf(server.Scrape(t))
		for _, query := range queries {
			if unknown := scraped.unknownIn(query.Expr, reasons); len(unknown) > 0 {
				return fmt.Errorf("the server has no %q for %s", unknown, query.Expr)
			}
		}
		return nil
	})

	const wrong = `sum by (kind, port) (axiomdb_alerts_total{kind=~"disk.low|disk.full"}) / axiomdb_gone`
	if got, want := scraped.unknownIn(wrong, reasons), []string{"axiomdb_gone", "port", "disk.full"}; !slices.Equal(got, want) {
		t.Errorf("a wrong query lacks %q, want %q", got, want)
	}
}

func TestVitalsShowALostCatalog(t *testing.T) {
	t.Parallel()
	site := harness.StartSite(t)
	gateway := site.Gateway(t)
	gateway.Start(t)
	expect := func(name string, want float64) {
		t.Helper()
		harness.Eventually(t, func() error {
			if got := gateway.Scrape(t)[name].GetMetric(); len(got) != 1 || got[0].GetGauge().GetValue() != want {
				return fmt.Errorf("%s is %v, want %v", name, got, want)
			}
			return nil
		})
	}
	expect("axiomdb_certificate_expiry_timestamp_seconds", float64(harness.ServedCertificate(t, gateway.DirectAddr).NotAfter.Unix()))
	expect("axiomdb_catalog_up", 1)

	admin := harness.Connect(t, site.Postgres.URL("postgres"))
	harness.Exec(t, admin, "ALTER DATABASE axiomdb_catalog ALLOW_CONNECTIONS false")
	harness.Exec(t, admin, "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = 'axiomdb_catalog'")
	expect("axiomdb_catalog_up", 0)
	harness.Exec(t, admin, "ALTER DATABASE axiomdb_catalog ALLOW_CONNECTIONS true")
	expect("axiomdb_catalog_up", 1)
}

// series holds, for the name of each metric, its labels alone and as "label=value".
type series map[string][]string

func seriesOf(families map[string]*dto.MetricFamily) series {
	all := series{"up": {"job", "instance"}}
	for name, family := range families {
		labels := slices.Clone(all["up"])
		if family.GetType() == dto.MetricType_HISTOGRAM {
			name, labels = name+"_bucket", append(labels, "le")
		}
		for _, metric := range family.GetMetric() {
			for _, label := range metric.GetLabel() {
				labels = append(labels, label.GetName(), label.GetName()+"="+label.GetValue())
			}
		}
		all[name] = labels
	}
	return all
}

var (
	metricName = regexp.MustCompile(`\b(?:up|(?:axiomdb|process|go)_\w+)\b`)
	grouping   = regexp.MustCompile(`by \(([^)]*)\)`)
	matcher    = regexp.MustCompile(`(\w+)=~?"([^"]*)"`)
)

// unknownIn returns the metrics, labels and label values of a query that do not exist.
// A reason for a refusal has no series until it occurs, so the manual vouches for those.
func (s series) unknownIn(query, reasons string) (unknown []string) {
	var labels []string
	expect := func(word string, found bool) {
		if !found {
			unknown = append(unknown, word)
		}
	}
	for _, name := range metricName.FindAllString(query, -1) {
		expect(name, s[name] != nil)
		labels = append(labels, s[name]...)
	}
	for _, match := range grouping.FindAllStringSubmatch(query, -1) {
		for label := range strings.SplitSeq(match[1], ", ") {
			expect(label, slices.Contains(labels, label))
		}
	}
	for _, match := range matcher.FindAllStringSubmatch(query, -1) {
		label := match[1]
		expect(label, slices.Contains(labels, label))
		for value := range strings.SplitSeq(match[2], "|") {
			expect(value, slices.Contains(labels, label+"="+value) || label == "job" && value == "axiomdb" ||
				label == "reason" && strings.Contains(reasons, "`"+value+"`") || strings.HasPrefix(value, "$"))
		}
	}
	return unknown
}
