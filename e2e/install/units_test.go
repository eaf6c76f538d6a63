//go:build linux

package install

import (
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"axiomdb/e2e/harness"
)

// maxExposure is in tenths, on the scale from 0 to 10 of `systemd-analyze security`. A unit without a sandbox has 9.
const maxExposure = "20"

// checkUnits has systemd read the units that are installed under root and prefix.
func checkUnits(t *testing.T, root, prefix string) {
	t.Helper()
	var names []string
	for _, path := range find(t, 4, root, prefix, "lib/systemd/system/*.service") {
		names = append(names, filepath.Base(path))
	}
	// A setting that systemd does not know is only a warning.
	if warnings := run(t, root, nil, "systemd-analyze", append([]string{"verify", "--root", root, "--man=no"}, names...)...); warnings != "" {
		t.Errorf("systemd objects:\n%s", warnings)
	}
	for _, name := range names {
		run(t, root, nil, "systemd-analyze", "security", "--root", root, "--offline=yes", "--threshold", maxExposure, name)
	}
}

// asUnit gives a server the command and the data folder of an installed unit. It has neither the unit's user nor its sandbox.
func asUnit(t *testing.T, root, prefix, name string, server *harness.Server) *harness.Server {
	t.Helper()
	setting := func(key string) string {
		return settingOf(t, filepath.Join(root, prefix, "lib/systemd/system/axiomdb-"+name+".service"), key)
	}
	data := setting("Environment=AXIOMDB_DATA_DIR")
	if writable := "/var/lib/" + setting("StateDirectory"); data != writable {
		t.Errorf("the unit %s has its data in %s, but may write to %s", name, data, writable)
	}
	server.Command, server.DataDir = strings.Fields(setting("ExecStart")), filepath.Join(root, data)
	server.Command[0] = filepath.Join(root, server.Command[0])
	return server
}

func settingOf(t *testing.T, unit, key string) string {
	t.Helper()
	match := regexp.MustCompile(`(?m)^` + key + `=(.+)$`).FindStringSubmatch(read(t, unit))
	if match == nil {
		t.Fatalf("%s lacks %s", unit, key)
	}
	return match[1]
}

// expectStopToDrain runs the gateway's ExecStop, after which systemd may kill what is left, during a transaction.
func expectStopToDrain(t *testing.T, gateway *harness.Server, url string) {
	t.Helper()
	script := strings.ReplaceAll(settingOf(t, deploy+"/systemd/axiomdb-gateway.service", "ExecStop"), "$$", "$")
	run(t, "", nil, "sh", "-c", script) // Without a main process, as after a crash.

	client := harness.Connect(t, url)
	harness.Exec(t, client, "BEGIN")
	stopped := make(chan error, 1)
	go func() {
		_, err := harness.RunIn("", []string{fmt.Sprint("MAINPID=", gateway.PID())}, "sh", "-c", script)
		if _, unanswered := gateway.Probe("/healthz"); unanswered == nil {
			err = errors.New("it returned while the gateway ran")
		}
		stopped <- err
	}()
	gateway.WaitForRecord(t, "stopping")
	harness.Exec(t, client, "COMMIT")
	if err := errors.Join(<-stopped, gateway.Wait()); err != nil {
		t.Errorf("ExecStop: %v", err)
	}
}
