//go:build linux

package install

import (
	"errors"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"axiomdb/e2e/harness"
)

// A program ignores a variable that it does not know, so nothing else would notice a wrong name.
func TestSettingsAreTwinsOfFlags(t *testing.T) {
	t.Parallel()
	help := run(t, "", nil, harness.Binary(), "serve", "--help")
	files := append(find(t, 4, deploy, "systemd/*.service"),
		deploy+"/systemd/axiomdb.env", deploy+"/docker/Dockerfile", repository+"/docs/operating/deployment.md")
	for _, file := range files {
		variables := regexp.MustCompile(`AXIOMDB_(\w+)=`).FindAllStringSubmatch(read(t, file), -1)
		if len(variables) == 0 {
			t.Errorf("%s has no setting", file)
		}
		for _, variable := range variables {
			if flag := "--" + strings.ToLower(strings.ReplaceAll(variable[1], "_", "-")); !strings.Contains(help, "  "+flag+" ") {
				t.Errorf("%s sets the variable of %s, which is no flag", file, flag)
			}
		}
	}
}

func TestCertbotsHookRenewsWithoutARestart(t *testing.T) {
	t.Parallel()
	const hook = deploy + "/certbot/deploy-hook"
	folder, lineage := t.TempDir(), t.TempDir()
	certbot := []string{"RENEWED_LINEAGE=" + lineage}
	issue := func() harness.Certificate {
		issued := harness.NewCertificate(t)
		run(t, lineage, nil, "ln", "-sf", issued.CertFile, "fullchain.pem")
		run(t, lineage, nil, "ln", "-sf", issued.KeyFile, "privkey.pem")
		run(t, "", certbot, hook, folder)
		return issued
	}
	issue()
	key := filepath.Join(folder, "privkey.pem")
	server := harness.StartSite(t).Gateway(t, "--tls-cert", filepath.Join(folder, "fullchain.pem"), "--tls-key", key)
	server.Start(t)

	renewed := issue()
	expectMode(t, key, 0o640)
	harness.Eventually(t, func() error {
		if !harness.ServedCertificate(t, server.DirectAddr).Equal(renewed.Leaf) {
			return errors.New("the gateway serves the old certificate")
		}
		return nil
	})

	run(t, lineage, nil, "ln", "-sf", harness.NewCertificate(t).KeyFile, "privkey.pem")
	run(t, lineage, nil, "rm", "fullchain.pem")
	if _, err := harness.RunIn("", certbot, hook, folder); err == nil || read(t, key) != read(t, renewed.KeyFile) {
		t.Errorf("half a pair must fail and change nothing: %v", err)
	}
}
