package results

import (
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"
)

func (s Setup) String() string {
	return fmt.Sprintf("%d cores of %s, %d GiB, Linux %s; %s; %s", s.Cores, s.Processor, s.MemoryGiB, s.Kernel, s.PostgreSQL, s.PgBouncer)
}

// Markdown gives the setup, the figures of each group, and then the verdicts.
func (r Report) Markdown() string {
	var out strings.Builder
	fmt.Fprintf(&out, "%s; %s.\n", r.Setup, strings.Join(distinct(r.Cells, func(c Cell) string { return c.Axiomd }), ", "))
	for _, conditions := range distinct(r.Cells, Cell.sharedConditions) {
		fmt.Fprintf(&out, "\nChecked on every side: %s.\n", conditions)
	}
	out.WriteString("\nFigures are the median (lowest–highest) of the rounds. Ratios are taken within each round.\n")
	for _, group := range distinct(r.Cells, Cell.Group) {
		cells := slices.DeleteFunc(slices.Clone(r.Cells), func(c Cell) bool { return c.Group() != group })
		fmt.Fprintf(&out, "\n### %s\n\n", group)
		for _, cell := range cells {
			fmt.Fprintf(&out, "- `%s`: %s\n", cell.Name, cell.description())
		}
		writeTable(&out, figureRows(cells))
	}
	out.WriteString("\n### Targets\n")
	writeTable(&out, verdictRows(r.Cells))
	out.WriteString("\nVerdicts go by the median, before rounding. † Some rounds met the target and some missed it.\n")
	return out.String()
}

// distinct leaves out empty texts.
func distinct(cells []Cell, text func(Cell) string) (texts []string) {
	for _, cell := range cells {
		if t := text(cell); t != "" && !slices.Contains(texts, t) {
			texts = append(texts, t)
		}
	}
	return texts
}

func (c Cell) sharedConditions() string {
	if c.Conditions == nil {
		return ""
	}
	return fmt.Sprintf("one server, one certificate, %s, SCRAM-SHA-256 with %d iterations, and proxies with the same pool, on %s sockets",
		c.Conditions.TLS, c.Conditions.SCRAMIterations, c.Conditions.BackendSocket)
}

func (c Cell) description() string {
	text := c.Work + "."
	if c.Conditions != nil {
		text += fmt.Sprintf(" Pool of %d by %s.", c.Conditions.PoolSize, c.Conditions.PoolMode)
	}
	if len(c.Sides) > 0 {
		text += fmt.Sprintf(" Rounds: %d", len(c.Sides[0].Rounds))
		if c.Seconds > 0 {
			text += fmt.Sprintf(" of %g s", c.Seconds)
		}
		text += "."
	}
	if c.NotComparable != "" {
		text += " Not comparable: " + c.NotComparable + "."
	}
	if c.Error != "" {
		text += " **Error:** " + strings.Join(strings.Fields(c.Error), " ")
	}
	return text
}

func figureRows(cells []Cell) [][]string {
	rows := [][]string{{"Cell", "Side"}}
	var sides []Side
	for _, cell := range cells {
		for _, side := range cell.Sides {
			rows, sides = append(rows, []string{cell.Name, side.Name}), append(sides, side)
		}
	}
	for _, c := range columns() {
		if !slices.ContainsFunc(sides, func(s Side) bool { return len(s.values(c.metric)) > 0 }) {
			continue
		}
		rows[0] = append(rows[0], c.heading)
		for i, side := range sides {
			var text string
			if values := side.values(c.metric); len(values) > 0 {
				spread := Summarize(values)
				text = spread.Format(spread.decimals())
			}
			rows[i+1] = append(rows[i+1], text)
		}
	}
	return rows
}

func verdictRows(cells []Cell) [][]string {
	rows := [][]string{{"Cell", "Figure", "Against", "Measured", "Target", "Verdict"}}
	for _, cell := range cells {
		for _, target := range cell.Targets {
			j := cell.judge(target)
			var figure string
			if j.hasFigure() {
				figure = j.Figure.Format(2)
			}
			verdict := string(j.Verdict)
			if j.Close {
				verdict += " †"
			}
			rows = append(rows, []string{cell.Name, target.Metric.name(), target.Against, figure, target.String(), verdict})
		}
	}
	return rows
}

// writeTable pads the columns, so that the table also reads well in a terminal. The first row is the heading.
func writeTable(out *strings.Builder, rows [][]string) {
	if len(rows) < 2 {
		return
	}
	widths, rule := make([]int, len(rows[0])), make([]string, len(rows[0]))
	for i := range widths {
		for _, row := range rows {
			widths[i] = max(widths[i], utf8.RuneCountInString(row[i]))
		}
		rule[i] = strings.Repeat("-", widths[i])
	}
	out.WriteString("\n")
	for _, row := range slices.Insert(rows, 1, rule) {
		for i, text := range row {
			fmt.Fprintf(out, "| %-*s ", widths[i], text)
		}
		out.WriteString("|\n")
	}
}
