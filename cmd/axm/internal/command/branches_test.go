package command

import (
	"strings"
	"testing"

	"axiomdb/cmd/axm/internal/client"
)

func TestTreeShowsEveryBranchOnce(t *testing.T) {
	var branches []client.Branch
	for _, link := range []string{"main<", "orphan<deleted", "a<b", "b<a", "early<late", "late<main", "last<main"} {
		id, source, _ := strings.Cut(link, "<")
		branches = append(branches, client.Branch{ID: id, SourceID: source})
	}
	ordered, twigs := asTree(branches)
	var got string
	for _, branch := range ordered {
		got += twigs[branch.ID] + branch.ID + "\n"
	}
	if want := "main\n├─ late\n│  └─ early\n└─ last\norphan\na\n└─ b\n"; got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}
