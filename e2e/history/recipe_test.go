package history

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/user"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"axiomdb/e2e/harness"
)

// storedTimeline has the fields of history.json that the manual names.
type storedTimeline struct {
	ID, Ancestry string
	Number       int
	Bases        []struct{ Name string }
	Fork         struct{ Parent string }
}

func TestTheManualsRecoveryWithoutAxiomDB(t *testing.T) {
	t.Parallel()
	blocks := regexp.MustCompile("(?s)give it a store -->\n```sh\n(.*?)```").FindAllStringSubmatch(string(harness.ReadFile(t, "../../docs/operating/history.md")), -1)
	if len(blocks) != 2 {
		t.Fatalf("the page has %d blocks for this test", len(blocks))
	}
	recipe, join := blocks[0][1], blocks[1][1]

	s := newMain(t, harness.Shared(t), harness.JSON{"sleep_after": "1s"})
	past := s.write(t, "past")
	s.write(t, "present")
	_, undo := s.rewind(t, past)
	rewound := s.write(t, "after the rewind")
	s.write(t, "last of the rewind")
	s.rewind(t, undo)
	s.write(t, "after the undo")
	s.server.AwaitArchived(t, s.Branch)
	var record struct {
		History struct{ Timelines []storedTimeline }
	}
	must(t, json.Unmarshal(harness.ReadFile(t, filepath.Join(s.inStore(), "history.json")), &record))
	timelines := record.History.Timelines
	base := "base=$store/" + timelines[0].ID + "/" + timelines[0].Bases[0].Name + "\n"
	moment := func(at time.Time) string {
		return "moment='" + at.UTC().Format("2006-01-02 15:04:05.999999-07") + "'\n"
	}
	forked := func(line storedTimeline) string {
		ancestry, _ := json.Marshal(line.Ancestry) // It is text.
		return fmt.Sprintf("parent=$store/%s rewound=$store/%s number=%d ancestry='%s'\n", line.Fork.Parent, line.ID, line.Number, strings.Trim(string(ancestry), `"`)) + join
	}
	for want, choice := range map[string]string{
		"past":             moment(past) + "wal=$store/" + timelines[0].ID + "\n",
		"after the rewind": moment(rewound) + forked(timelines[1]),
		"after the undo":   "moment=''\n" + forked(timelines[2]),
	} {
		query := fmt.Sprintf(`psql -h "$PWD/recovered" -U postgres -qAtc "SET search_path = public; %s" %s`, wholeNote, s.Database)
		if output := runWithCopy(t, s.inStore(), base+choice+recipe+query); !strings.HasSuffix(output, "\n"+want) {
			t.Errorf("want %q from the recipe, and got:\n%s", want, output)
		}
	}
}

// runWithCopy runs a script in an empty folder, with a copy of a folder in $store. As root, it runs it as nobody.
func runWithCopy(t *testing.T, store, script string) string {
	dir, err := os.MkdirTemp("", "recipe") // The path of a socket must be short.
	must(t, err)
	defer os.RemoveAll(dir)
	must(t, os.CopyFS(filepath.Join(dir, "store"), os.DirFS(store)))
	ctx, cancel := context.WithTimeout(t.Context(), harness.Timeout)
	defer cancel()
	const stop = `trap 'test $? = 0 || cat recovered.log; pg_ctl stop -s -m immediate -D recovered' EXIT` + "\n"
	env := []string{"store=" + filepath.Join(dir, "store"), "HOME=" + dir, "PATH=" + filepath.Dir(harness.Tools(t).Path("pg_ctl")) + ":" + os.Getenv("PATH")}
	cmd := harness.Command(ctx, dir, env, "bash", "-euo", "pipefail", "-c", stop+script)
	if os.Geteuid() == 0 {
		nobody, err := user.Lookup("nobody")
		must(t, err)
		uid, _ := strconv.Atoi(nobody.Uid) // It is a number on Unix.
		must(t, os.Chown(dir, uid, -1))
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: uint32(uid), Gid: uint32(uid)}}
	}
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v:\n%s", err, output)
	}
	return strings.TrimSpace(string(output))
}
