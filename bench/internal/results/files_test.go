package results

import (
	"encoding/xml"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
)

func save(t *testing.T, report Report) (prefix string) {
	t.Helper()
	prefix = filepath.Join(t.TempDir(), "new", "results")
	if err := report.Save(prefix); err != nil {
		t.Fatal(err)
	}
	return prefix
}

func TestLaterFileReplacesItsCellsAndKeepsTheRest(t *testing.T) {
	measured := func(name string, value float64) Cell { return cellWith(name, []float64{value}, []float64{1}) }
	first := save(t, Report{Cells: []Cell{measured("a/1", 1), measured("a/2", 2)}})
	second := save(t, Report{Cells: []Cell{measured("b/1", 3), measured("a/1", 4), measured("a/3", 5)}})
	merged, err := Load(first+".json", second+".json")
	if want := []Cell{measured("a/1", 4), measured("a/2", 2), measured("a/3", 5), measured("b/1", 3)}; err != nil || !reflect.DeepEqual(merged.Cells, want) {
		t.Errorf("got %+v, %v", merged.Cells, err)
	}
}

func TestLoadRefuses(t *testing.T) {
	cells := []Cell{{Name: "a/1"}}
	small, large := save(t, Report{Setup{Cores: 2}, cells}), save(t, Report{Setup{Cores: 64}, cells})
	for want, files := range map[string][]string{
		"another setup":      {small + ".json", large + ".json"},
		"not a saved report": {small + ".md"},
		"no cells":           {save(t, Report{}) + ".json"},
	} {
		if _, err := Load(files...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestTableAndChartShowTheVerdicts(t *testing.T) {
	apart := cellWith("a/<old>", []float64{12.5}, nil)
	apart.NotComparable = "too old"
	prefix := save(t, Report{Cells: []Cell{cellWith("a/slow", []float64{8, 9, 12}, []float64{10, 10, 10}), apart}})
	for extension, wanted := range map[string][]string{
		".md":  {"| a/slow | CPU | theirs | 0.90 (0.80–1.20) | ≤ 0.85× | MISSED † |", "| a/<old> | ours | 12.5 |", "| ≤ 0.85× | not comparable |"},
		".svg": {">0.90×<", ">not comparable<"},
	} {
		content, err := os.ReadFile(prefix + extension)
		if err != nil {
			t.Fatal(err)
		}
		for _, want := range wanted {
			if !strings.Contains(strings.Join(strings.Fields(string(content)), " "), want) {
				t.Errorf("%s lacks %q:\n%s", extension, want, content)
			}
		}
		if extension == ".svg" {
			if err := xml.Unmarshal(content, new(struct{})); err != nil {
				t.Error(err)
			}
		}
	}
}
