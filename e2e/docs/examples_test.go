package docs

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"axiomdb/e2e/harness"
)

// Each page has a server to itself, because examples use fixed names and change the platform's policy.
func TestExamples(t *testing.T) {
	t.Parallel()
	for _, p := range manual(t) {
		if len(p.steps) == 0 {
			continue
		}
		t.Run(path.Base(p.name), func(t *testing.T) {
			t.Parallel()
			server := harness.Start(t, p.serveArgs...)
			if !p.noProject {
				server.CreateProject(t, harness.JSON{"name": "Shop", "app_key": "shop", "env": "prod"})
			}
			output, err := runSteps(t, p, "AXIOMDB_DATA_DIR="+server.DataDir, "API="+server.APIURL, "TOKEN="+server.Token(t))
			t.Log("\n" + output)
			if err != nil {
				t.Error(err)
			}
		})
	}
}

// runSteps runs a page's examples in one shell, in an empty folder, and returns what they printed.
func runSteps(t *testing.T, p page, env ...string) (string, error) {
	t.Helper()
	home, own := t.TempDir(), t.TempDir()
	file, verdicts := filepath.Join(own, path.Base(p.name)), filepath.Join(own, "verdicts")
	harness.WriteFile(t, file, []byte(script(p)))
	harness.WriteFile(t, verdicts, nil)
	folders := []string{filepath.Dir(harness.AxmBinary(t)), filepath.Dir(harness.Tools(t).Path("psql")), os.Getenv("PATH")}
	env = append(env, "PATH="+strings.Join(folders, ":"), "VERDICTS="+verdicts,
		"HOME="+home, "XDG_CONFIG_HOME=", "XDG_STATE_HOME=", "XDG_DATA_HOME=", "XDG_CACHE_HOME=")

	ctx, cancel := context.WithTimeout(t.Context(), harness.Timeout)
	defer cancel()
	shell := harness.Command(ctx, t.TempDir(), env, "bash", file)
	// Without a terminal no example can prompt, and a group of its own lets us end what it leaves running.
	shell.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	output, err := shell.CombinedOutput()
	if shell.Process != nil {
		_ = syscall.Kill(-shell.Process.Pid, syscall.SIGKILL)
	}
	switch verdict := string(harness.ReadFile(t, verdicts)); verdict {
	case "done\n":
	case "":
		err = errors.Join(fmt.Errorf("%s: the shell ended before the last example did", p.name), err)
	default:
		err = errors.New(strings.TrimSuffix(verdict, "done\n"))
	}
	return string(output), err
}

// script puts each step on the line that it has in the page, so that the shell's line numbers are the page's.
// The trap also sees what `set -e` lets pass, such as a failure in `export A=$(false)`.
func script(p page) string {
	lines := []string{fmt.Sprintf(`set -Eeuo pipefail; fault() { echo "%s:$1: exit status $2" >>"$VERDICTS"; }; `+
		`trap 'fault $LINENO $?' ERR; `, p.name)}
	put := func(line int, code string) {
		for len(lines) < line {
			lines = append(lines, "")
		}
		lines[line-1] += code
	}
	for _, s := range p.steps {
		code := strings.Split(strings.TrimSuffix(s.text, "\n"), "\n")
		for i, line := range code {
			put(s.line+i, line)
		}
		if s.status != 0 {
			put(s.line-1, `trap - ERR; set +e; (set -e`)
			put(s.line+len(code), fmt.Sprintf(`); ended=$?; [ $ended = %d ] || fault %d "$ended, want %[1]d"; `+
				`set -e; trap 'fault $LINENO $?' ERR`, s.status, s.line))
		}
	}
	return strings.Join(lines, "\n") + "\n" + `echo done >>"$VERDICTS"` + "\n"
}

func TestAWrongExampleFailsAtItsLine(t *testing.T) {
	t.Parallel()
	sh := func(code string) string { return "```sh\n" + code + "\n```\n" }
	for source, want := range map[string]string{
		sh("A=1") + "<!-- setup: B=2 -->\n" + sh(`[ $A$B = 12 ]`): "",
		"<!-- not run: why -->\n" + sh("false") + sh("true"):      "",
		"<!-- fails: 5 -->\n" + sh("(exit 5)\ntrue"):              "",
		"<!-- not run: why -->\n" + sh("true") + sh("false"):      "sample.md:6: exit status 1",
		"<!-- fails: 5 -->\n" + sh("true"):                        "sample.md:3: exit status 0, want 5",
		"<!-- fails: 1 -->\n" + sh("false") + sh("false"):         "sample.md:6: exit status 1",
		sh("true\nfalse | cat\ntrue"):                             "sample.md:3: exit status 1",
		sh("export A=$(false)"):                                   "sample.md:2: exit status 1",
		sh("echo $UNSET"):                                         "ended before",
		sh("exit 0") + sh("false"):                                "ended before",
	} {
		_, err := runSteps(t, sample(t, source))
		if (err == nil) != (want == "") || !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q gives %v, want %q", source, err, want)
		}
	}
}
