package results

import (
	"fmt"
	"html"
	"math"
	"strings"
)

// Lengths are in pixels. A panel is a plot and, to its right, the figure as text.
const (
	labelWidth = 250
	plotWidth  = 170
	panelWidth = 250
	chartWidth = labelWidth + 3*panelWidth
	rowHeight  = 20
	firstRow   = 112

	// The axis is logarithmic, so that half and double are equally far from 1.
	leastRatio, mostRatio = 0.125, 4.0
)

// The chart brings its own background, because an image cannot see the colours of its page.
// Blue and orange also differ for the colour-blind.
const chartStyle = `text { font-family: Helvetica, Arial, sans-serif; font-size: 12px; fill: #1f2328 }
.title { font-size: 15px; font-weight: bold } .heading { font-weight: bold }
.note { font-size: 11px; fill: #59636e } .tick { font-size: 10px; fill: #59636e; text-anchor: middle }
.grid { stroke: #d8dee4 } .even { stroke: #8c959f } .target { stroke: #1f2328; stroke-width: 2 }
.met { stroke: #0969da; fill: #0969da; stroke-width: 2 } .missed { stroke: #c2500a; fill: #ffffff; stroke-width: 2 }`

type canvas struct{ strings.Builder }

// Chart draws, as SVG, each target of each cell: the median, the spread and the bound.
func (r Report) Chart() string {
	var c canvas
	bottom := firstRow + float64(len(r.Cells))*rowHeight - rowHeight/2
	fmt.Fprintf(&c, `<svg xmlns="http://www.w3.org/2000/svg" width="%[1]d" height="%[2]g" viewBox="0 0 %[1]d %[2]g" role="img">
<title>AxiomDB against its targets</title>
<style>%[3]s</style>
<rect width="%[1]d" height="%[2]g" rx="6" fill="#ffffff"/>
`, chartWidth, bottom+48, chartStyle)
	c.text("title", 12, 24, "AxiomDB against its targets")
	c.legend()
	for row := 0; row < len(r.Cells); row += 2 {
		fmt.Fprintf(&c, `<rect y="%d" width="%d" height="%d" fill="#f3f5f7"/>`+"\n", firstRow+row*rowHeight-rowHeight/2, chartWidth, rowHeight)
	}
	for panel, heading := range []string{"Cost: lower is better", "Throughput: higher is better", "p99 latency: lower is better"} {
		c.axis(panel, heading, bottom)
	}
	for row, cell := range r.Cells {
		y := float64(firstRow + row*rowHeight)
		c.text("", 12, y+4, cell.Name)
		for _, target := range cell.Targets {
			c.judgement(cell.judge(target), y)
		}
	}
	c.text("note", 12, bottom+20, "Cost is CPU time, except for idle (memory per client), branches (time) and data (time or memory). "+
		"Ratios are to PgBouncer, or for scale, idle throughput, branches and data to their baseline.")
	c.text("note", 12, bottom+36, r.Setup.String())
	return c.String() + "</svg>\n"
}

func (c *canvas) legend() {
	const y = 46
	c.dot("met", 18, y)
	c.text("", 28, y+4, "met")
	c.dot("missed", 72, y)
	c.text("", 82, y+4, "missed")
	c.line("target", 144, y-7, 144, y+7)
	c.text("", 152, y+4, "target")
	c.text("note", labelWidth, y+4, "A dot is the median of the rounds. Its line runs from the lowest to the highest. One that is off the axis sits at its end.")
}

func (c *canvas) axis(panel int, heading string, bottom float64) {
	const top = firstRow - rowHeight/2
	c.text("heading", position(panel, leastRatio), top-22, heading)
	for ratio := leastRatio; ratio <= mostRatio; ratio *= 2 {
		class, x := "grid", position(panel, ratio)
		if ratio == 1 {
			class = "even"
		}
		c.line(class, x, top, x, bottom)
		c.text("tick", x, top-5, fmt.Sprintf("%g×", ratio))
	}
}

func (c *canvas) judgement(j Judgement, y float64) {
	panel := map[Metric]int{Throughput: 1, P99: 2}[j.Metric]
	if !j.hasFigure() {
		c.text("note", position(panel, leastRatio)+4, y+4, string(j.Verdict))
		return
	}
	// A figure that is no ratio is drawn as a multiple of its bound.
	scale := 1.0
	if j.Against == "" {
		scale = j.Bound
	}
	x := func(value float64) float64 { return position(panel, value/scale) }
	class := strings.ToLower(string(j.Verdict))
	c.line("target", x(j.Bound), y-8, x(j.Bound), y+8)
	c.line(class, x(j.Figure.Lowest), y, x(j.Figure.Highest), y)
	c.dot(class, x(j.Figure.Median), y)
	c.text("", position(panel, mostRatio)+10, y+4, fmt.Sprintf("%.2f%s", j.Figure.Median, j.unit()))
}

// position keeps a ratio that is off the axis at its end.
func position(panel int, ratio float64) float64 {
	share := math.Log(min(max(ratio, leastRatio), mostRatio)/leastRatio) / math.Log(mostRatio/leastRatio)
	return labelWidth + float64(panel)*panelWidth + share*plotWidth
}

func (c *canvas) text(class string, x, y float64, text string) {
	fmt.Fprintf(c, `<text class="%s" x="%.1f" y="%.1f">%s</text>`+"\n", class, x, y, html.EscapeString(text))
}

func (c *canvas) line(class string, x1, y1, x2, y2 float64) {
	fmt.Fprintf(c, `<line class="%s" x1="%.1f" y1="%.1f" x2="%.1f" y2="%.1f"/>`+"\n", class, x1, y1, x2, y2)
}

func (c *canvas) dot(class string, x, y float64) {
	fmt.Fprintf(c, `<circle class="%s" cx="%.1f" cy="%.1f" r="3.5"/>`+"\n", class, x, y)
}
