package axm

import (
	"fmt"
	"maps"
	"slices"
	"testing"
)

func TestSimultaneousUpdatesKeepEveryTagAndTable(t *testing.T) {
	t.Parallel()
	axm, _ := newProject(t)
	axm.Run(t, "projects", "update", "--tag", "old=1", "--copy-table", "public.old")
	jobs := []runningJob{startJob(t, axm, "projects", "update", "--untag", "old", "--remove-copy-table", "public.old")}
	tags, tables := map[string]string{}, []string{}
	for i := 10; i < 30; i++ {
		key, table := fmt.Sprint("k", i), fmt.Sprint("public.t", i)
		tags[key], tables = "v", append(tables, table)
		jobs = append(jobs, startJob(t, axm, "projects", "update", "--tag", key+"=v", "--add-copy-table", table))
	}
	for _, job := range jobs {
		job.expectEnd(t, 0, "")
	}
	var got struct {
		Tags       map[string]string
		CopyTables []string `json:"copy_tables"`
	}
	axm.JSON(t, &got, "projects", "get")
	if slices.Sort(got.CopyTables); !maps.Equal(got.Tags, tags) || !slices.Equal(got.CopyTables, tables) {
		t.Errorf("the project has %v", got)
	}
}
