package results

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
)

// Save writes prefix.json, prefix.md and prefix.svg.
func (r Report) Save(prefix string) error {
	raw, err := json.MarshalIndent(r, "", " ")
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(prefix), 0o755); err != nil {
		return err
	}
	return errors.Join(
		os.WriteFile(prefix+".json", append(raw, '\n'), 0o644),
		os.WriteFile(prefix+".md", []byte(r.Markdown()), 0o644),
		os.WriteFile(prefix+".svg", []byte(r.Chart()), 0o644),
	)
}

// Load merges saved reports of one setup. A cell in a later file replaces its namesake, or joins its group.
func Load(files ...string) (merged Report, err error) {
	for i, file := range files {
		raw, err := os.ReadFile(file)
		if err != nil {
			return Report{}, err
		}
		var report Report
		switch err := json.Unmarshal(raw, &report); {
		case err != nil:
			return Report{}, fmt.Errorf("%s is not a saved report: %w", file, err)
		case len(report.Cells) == 0:
			return Report{}, fmt.Errorf("%s holds no cells", file)
		case i > 0 && report.Setup != merged.Setup:
			return Report{}, fmt.Errorf("%s is from another setup than %s:\n  %s\n  %s", file, files[0], report.Setup, merged.Setup)
		}
		merged.Setup = report.Setup
		for _, cell := range report.Cells {
			if at := slices.IndexFunc(merged.Cells, func(c Cell) bool { return c.Name == cell.Name }); at >= 0 {
				merged.Cells[at] = cell
			} else {
				merged.Cells = append(merged.Cells, cell)
			}
		}
	}
	groups := distinct(merged.Cells, Cell.Group)
	slices.SortStableFunc(merged.Cells, func(a, b Cell) int { return slices.Index(groups, a.Group()) - slices.Index(groups, b.Group()) })
	return merged, nil
}
