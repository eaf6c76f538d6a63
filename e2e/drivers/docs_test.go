package drivers

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"axiomdb/e2e/harness"
)

const (
	dumpHeading       = "Dump and restore"
	postgresJSHeading = "postgres.js with the CA"
	// Neither Debian nor conda-forge has this driver.
	npgsqlHeading = "Npgsql"
)

// example says how to run a code block of docs/guides/connecting.md.
type example struct {
	file    string
	folder  func(*testing.T) string
	command func(t *testing.T, file string) []string
	// alwaysVerifies is set for a driver that the page says needs NODE_EXTRA_CA_CERTS.
	alwaysVerifies bool
}

func examples() map[string]example {
	with := func(interpreter ...string) func(*testing.T, string) []string {
		return func(_ *testing.T, file string) []string { return append(interpreter, file) }
	}
	empty := (*testing.T).TempDir
	return map[string]example{
		"psql":          {file: "example.sh", folder: empty, command: with("sh", "-e")},
		"pgx":           {file: "main.go", folder: empty, command: compileGo},
		"node-postgres": {file: "example.mjs", folder: nodeFolder, command: with("node"), alwaysVerifies: true},
		"postgres.js":   {file: "example.mjs", folder: nodeFolder, command: with("node")},
		"psycopg":       {file: "example.py", folder: empty, command: with(python)},
		"asyncpg":       {file: "example.py", folder: empty, command: with(python)},
		"JDBC":          {file: "Main.java", folder: empty, command: compileJava},
		"ActiveRecord":  {file: "example.rb", folder: empty, command: with(ruby)},
	}
}

// codeBlocks returns the page's code blocks by their headings.
func codeBlocks(t *testing.T) map[string]string {
	t.Helper()
	page := string(harness.ReadFile(t, "../../docs/guides/connecting.md"))
	blocks, heading := map[string]string{}, ""
	for _, match := range regexp.MustCompile("(?ms)^#+ ([^\n]+)|^```\\w*\n(.*?)^```").FindAllStringSubmatch(page, -1) {
		switch {
		case match[1] != "":
			heading = match[1]
		case blocks[heading] != "":
			t.Fatalf("%q has two code blocks", heading)
		default:
			blocks[heading] = match[2]
		}
	}
	return blocks
}

// toolsOnPath makes a shell find the clients of the PostgreSQL under test.
func toolsOnPath(t *testing.T) string {
	return "PATH=" + filepath.Dir(harness.Tools(t).Path("psql")) + ":" + os.Getenv("PATH")
}

func TestDocumentedExamplesRunAsTheyStand(t *testing.T) {
	t.Parallel()
	blocks := codeBlocks(t)
	for heading := range blocks {
		if _, known := examples()[heading]; !known && !slices.Contains([]string{dumpHeading, postgresJSHeading, npgsqlHeading}, heading) {
			t.Errorf("no test runs the example under %q", heading)
		}
	}
	for heading, e := range examples() {
		t.Run(heading, func(t *testing.T) {
			t.Parallel()
			file := filepath.Join(e.folder(t), e.file)
			harness.WriteFile(t, file, []byte(blocks[heading]))
			command := e.command(t, file)
			runOn := func(url string, env ...string) (string, error) {
				return tryRun(append(env, "DATABASE_URL="+url, toolsOnPath(t)), command...)
			}
			works := func(t *testing.T, url string, env ...string) {
				t.Helper()
				// node-postgres also warns that it takes sslmode=require for verify-full.
				if output, err := runOn(url, env...); err != nil || !regexp.MustCompile(`(?m)^42$`).MatchString(output) {
					t.Errorf("%v\n%s", err, output)
				}
			}
			distrusts := func(t *testing.T, url string) {
				t.Helper()
				if output, err := runOn(url); err == nil || !regexp.MustCompile(`(?i)certificat`).MatchString(output) {
					t.Errorf("want a complaint about the certificate, got %v\n%s", err, output)
				}
			}
			onEveryPath(t, func(t *testing.T, to target) {
				if e.alwaysVerifies {
					works(t, to.url, "NODE_EXTRA_CA_CERTS="+to.caFile)
				} else {
					works(t, to.url)
				}
			})
			t.Run("verifying", func(t *testing.T) {
				t.Parallel()
				server := harness.Shared(t)
				url := server.CreateProject(t, harness.AllShared.With(nil)).Main.DatabaseURL
				if e.alwaysVerifies {
					distrusts(t, url)
					return
				}
				verifiedBy := strings.TrimSuffix(url, "?sslmode=require") + "?sslmode=verify-full&sslrootcert="
				works(t, verifiedBy+server.Path("ca.crt"))
				distrusts(t, verifiedBy+harness.NewCertificate(t).CAFile)
			})
		})
	}
}

func TestPostgresJSChecksTheCertificateInEitherVersion(t *testing.T) {
	t.Parallel()
	server := harness.Shared(t)
	url := server.CreateProject(t, harness.AllShared.With(nil)).Main.DatabaseURL
	for _, version := range []string{"postgres", "postgres3"} {
		folder := nodeFolder(t)
		program := strings.Replace(codeBlocks(t)[postgresJSHeading], "'postgres'", "'"+version+"'", 1)
		harness.WriteFile(t, filepath.Join(folder, "example.mjs"), []byte(program))
		for ca, want := range map[string]string{server.Path("ca.crt"): `^42$`, harness.NewCertificate(t).CAFile: `(?i)error.*certificate`} {
			harness.WriteFile(t, filepath.Join(folder, "ca.crt"), harness.ReadFile(t, ca))
			if output, err := harness.RunIn(folder, []string{"DATABASE_URL=" + url}, "node", "example.mjs"); !regexp.MustCompile(want).MatchString(output) {
				t.Errorf("%s gives %v, want %s:\n%s", version, err, want, output)
			}
		}
	}
}
