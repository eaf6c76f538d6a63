package render

import (
	"strings"

	"github.com/rivo/uniseg"
)

const (
	gap = "  "

	// narrowest is the width below which no column is cut.
	narrowest = 12
)

// Row holds a Cell, or any other value, for each column.
type Row []any

// List prints items as a JSON array, or as a table with a row for each. If there are none, a person is told empty.
func List[T any](p *Printer, items []T, empty string, header []string, row func(T) Row) error {
	return p.Result(items, func() {
		if len(items) == 0 {
			p.Hint("%s", empty)
			return
		}
		rows := make([]Row, len(items))
		for i, item := range items {
			rows[i] = row(item)
		}
		p.Table(header, rows)
	})
}

// Table prints aligned columns on a terminal. A pipe gets no header, and tabs between whole values.
func (p *Printer) Table(header []string, rows []Row) {
	if !p.out.terminal {
		for _, row := range rows {
			values := make([]string, len(row))
			for i, value := range row {
				values[i] = Line(cellOf(value).Plain)
			}
			p.write(strings.Join(values, "\t") + "\n")
		}
		return
	}
	var grid [][]Cell
	if header != nil {
		titles := make([]Cell, len(header))
		for i, title := range header {
			titles[i] = Cell{Text: Line(title), Style: Dim, Whole: true}
		}
		grid = append(grid, titles)
	}
	for _, row := range rows {
		cells := make([]Cell, len(row))
		for i, value := range row {
			cells[i] = cellOf(value)
			cells[i].Text = Line(cells[i].Text)
		}
		grid = append(grid, cells)
	}
	p.align(grid)
}

// Details prints one resource from pairs of a label and a value. Empty values are left out.
func (p *Printer) Details(pairs ...Row) {
	var rows []Row
	for _, pair := range pairs {
		label, value := cellOf(pair[0]), cellOf(pair[1])
		label.Style, label.Whole, value.Whole = Dim, true, true
		if value.Text != "" {
			rows = append(rows, Row{label, value})
		}
	}
	p.Table(nil, rows)
}

func (p *Printer) align(grid [][]Cell) {
	if len(grid) == 0 {
		return
	}
	widths := fit(grid, p.out.width)
	for _, cells := range grid {
		var line strings.Builder
		for i, cell := range cells {
			text := truncate(cell.Text, widths[i])
			line.WriteString(p.out.paint(cell.Style, text))
			line.WriteString(strings.Repeat(" ", max(0, widths[i]-uniseg.StringWidth(text))) + gap)
		}
		p.write(strings.TrimRight(line.String(), " ") + "\n")
	}
}

// fit returns the columns' widths, taking from the widest until they fit the room or none can give.
func fit(grid [][]Cell, room int) []int {
	widths, least := make([]int, len(grid[0])), make([]int, len(grid[0]))
	for _, cells := range grid {
		for i, cell := range cells {
			width := uniseg.StringWidth(cell.Text)
			widths[i] = max(widths[i], width)
			if cell.Whole {
				least[i] = max(least[i], width)
			}
		}
	}
	excess := len(gap)*(len(widths)-1) - room
	for _, width := range widths {
		excess += width
	}
	for ; room > 0 && excess > 0; excess-- {
		widest := -1
		for i, width := range widths {
			if width > max(least[i], narrowest) && (widest < 0 || width > widths[widest]) {
				widest = i
			}
		}
		if widest < 0 {
			break
		}
		widths[widest]--
	}
	return widths
}

func truncate(text string, width int) string {
	if uniseg.StringWidth(text) <= width {
		return text
	}
	var kept strings.Builder
	for graphemes := uniseg.NewGraphemes(text); graphemes.Next(); {
		if width -= graphemes.Width(); width < 1 {
			break
		}
		kept.WriteString(graphemes.Str())
	}
	return kept.String() + "…"
}
