package harness

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"

	"axiomdb/internal/secrets"
)

var urlPassword = regexp.MustCompile(`postgres(?:ql)?://[^:/@\s"]*:([^@\s"]+)@`)

// minSecret keeps a test's placeholder, such as "x", from matching ordinary words.
const minSecret = 8

func (s *Server) keyPath() string { return cmp.Or(s.setting("master-key-file"), s.Path("master.key")) }

// noteKey remembers the master key, since a test may replace or delete its file.
func (s *Server) noteKey() {
	text, _ := os.ReadFile(s.keyPath()) // A server that never started has none.
	if key, err := secrets.ParseMasterKey(text); err == nil {
		s.keys = append(s.keys, strings.TrimSpace(string(text)), key.SuperuserPassword())
	}
}

// checkLogs looks through all that the server has logged for any token, verifier or private key,
// for its master keys, and for the password of each URL that it was given, has returned or has printed.
func (s *Server) checkLogs() (leaks error) {
	s.noteKey()
	wanted := append([]string{"paseto_v4_", "SCRAM-SHA-256$", "PRIVATE KEY", "whsec_"}, s.keys...)
	for _, match := range urlPassword.FindAllStringSubmatch(s.exchanged.String()+s.Stdout(), -1) {
		if len(match[1]) >= minSecret {
			wanted = append(wanted, match[1])
		}
	}
	slices.Sort(wanted)
	logs := s.Logs()
	for _, secret := range slices.Compact(wanted) {
		if before, after, found := strings.Cut(logs, secret); found {
			rest, _, _ := strings.Cut(after, "\n")
			leaks = errors.Join(leaks, fmt.Errorf("axiomd's log holds the secret %q: %s", secret, before[strings.LastIndexByte(before, '\n')+1:]+secret+rest))
		}
	}
	return leaks
}
