// Package plot draws the benchmarks' charts as SVG files in one style.
package plot

import (
	"errors"
	"fmt"
	"image/color"
	"math"
	"os"
	"path/filepath"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

// A Style is how a series is drawn.
type Style int

const (
	// Line joins the points.
	Line Style = iota
	// LinePoints also marks them.
	LinePoints
	// Dashed is for a reference, such as a limit or a paper's curve.
	Dashed
	// Rings marks points only. A LinePoints mark that agrees shows inside its ring.
	Rings
	// Bars draws Y over the chart's Groups, and needs no X.
	Bars
)

// A Series is one named set of points. Those with no name stay out of the legend.
type Series struct {
	Name  string
	X, Y  []float64
	Style Style
	// Color counts from 1 in the palette. Zero takes the series' own position.
	Color int
}

// A Chart is one pair of axes. A linear Y axis includes zero.
type Chart struct {
	Title, XLabel, YLabel string
	LogX, LogY            bool
	// Groups labels the X axis of a bar chart.
	Groups []string
	Series []Series
}

const (
	width       = 560 // points
	chartHeight = 270
	margin      = 8
)

// palette is Okabe and Ito's, which colour-blind readers can tell apart.
var palette = []color.RGBA{
	{0x00, 0x72, 0xb2, 0xff}, {0xd5, 0x5e, 0x00, 0xff}, {0x00, 0x9e, 0x73, 0xff}, {0xcc, 0x79, 0xa7, 0xff},
	{0x44, 0x44, 0x44, 0xff}, {0xe6, 0x9f, 0x00, 0xff}, {0x56, 0xb4, 0xe9, 0xff},
}

// Save writes the charts, one above the other, to an SVG file, and makes its folder.
func Save(path string, charts ...Chart) error {
	svg := vgsvg.New(width, vg.Length(chartHeight*len(charts)))
	page := draw.New(svg)
	page.SetColor(color.White) // readable on a dark page too
	page.Fill(page.Path())
	tiles := draw.Tiles{Rows: len(charts), Cols: 1}
	for i, chart := range charts {
		if err := chart.draw(draw.Crop(tiles.At(page, 0, i), margin, -margin, margin, -margin)); err != nil {
			return fmt.Errorf("chart %q: %w", chart.Title, err)
		}
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	var drawn strings.Builder
	if _, err := svg.WriteTo(&drawn); err != nil {
		return err
	}
	// Few readers have Liberation Sans, and Arial has the same widths.
	portable := strings.ReplaceAll(drawn.String(),
		"font-family:Liberation Sans;font-variant:normal;font-weight:normal;font-style:normal",
		"font-family:Liberation Sans,Arial,sans-serif")
	return os.WriteFile(path, []byte(portable), 0o644)
}

func (c Chart) draw(canvas draw.Canvas) error {
	p, legend := plot.New(), plot.NewLegend()
	p.Title.Text, p.X.Label.Text, p.Y.Label.Text = c.Title, c.XLabel, c.YLabel
	p.Title.Padding, legend.Padding = margin, 3
	sans(12, &p.Title.TextStyle)
	sans(10, &p.X.Label.TextStyle, &p.Y.Label.TextStyle, &legend.TextStyle)
	sans(9, &p.X.Tick.Label, &p.Y.Tick.Label)
	grid := plotter.NewGrid()
	grid.Horizontal.Color, grid.Vertical.Color = color.Gray{Y: 0xe0}, nil
	p.Add(grid)

	var legendWidth vg.Length
	for i, s := range c.Series {
		thumbs, err := c.add(p, i)
		if err != nil {
			return fmt.Errorf("series %q: %w", s.Name, err)
		}
		if s.Name != "" {
			legend.Add(s.Name, thumbs...)
			legendWidth = max(legendWidth, legend.TextStyle.Width(s.Name)+legend.ThumbnailWidth+2*margin)
		}
	}
	if err := errors.Join(scale(&p.X, c.LogX), scale(&p.Y, c.LogY)); err != nil {
		return err
	}
	if !c.LogY {
		p.Y.Min, p.Y.Max = min(p.Y.Min, 0), p.Y.Max*1.04
	}
	if len(c.Groups) > 0 {
		p.NominalX(c.Groups...)
		p.X.Min, p.X.Max = -0.5, float64(len(c.Groups))-0.5
	}
	// The legend stands beside the axes, where it can hide no data.
	p.Draw(draw.Crop(canvas, 0, -legendWidth, 0, 0))
	legend.Top, legend.Left = true, true
	legend.Draw(draw.Crop(canvas, canvas.Size().X-legendWidth+margin, 0, 0, -3*margin))
	return nil
}

// add draws series i, and returns its pictures for the legend.
func (c Chart) add(p *plot.Plot, i int) ([]plot.Thumbnailer, error) {
	s := c.Series[i]
	ink := palette[i%len(palette)]
	if s.Color > 0 {
		ink = palette[(s.Color-1)%len(palette)]
	}
	if s.Style == Bars {
		each := vg.Length(min(30, width/2/float64(len(c.Series)*max(len(c.Groups), 1))))
		bars, err := plotter.NewBarChart(plotter.Values(s.Y), each)
		if err != nil {
			return nil, err
		}
		bars.Color, bars.LineStyle.Width = ink, 0
		bars.Offset = each * (vg.Length(i) - vg.Length(len(c.Series)-1)/2)
		p.Add(bars)
		return []plot.Thumbnailer{bars}, nil
	}
	if len(s.X) != len(s.Y) {
		return nil, fmt.Errorf("%d X values but %d Y values", len(s.X), len(s.Y))
	}
	points := make(plotter.XYs, len(s.X))
	for j := range points {
		points[j] = plotter.XY{X: s.X[j], Y: s.Y[j]}
	}
	line, marks, err := plotter.NewLinePoints(points)
	if err != nil {
		return nil, err
	}
	line.Color, line.Width = ink, 1.2
	marks.GlyphStyle = draw.GlyphStyle{Color: ink, Radius: 2.2, Shape: draw.CircleGlyph{}}
	switch s.Style {
	case LinePoints:
		p.Add(line, marks)
		return []plot.Thumbnailer{line, marks}, nil
	case Rings:
		marks.Radius, marks.Shape = 4.5, draw.RingGlyph{}
		p.Add(marks)
		return []plot.Thumbnailer{marks}, nil
	case Dashed:
		line.Dashes = []vg.Length{4, 3}
	}
	p.Add(line)
	return []plot.Thumbnailer{line}, nil
}

func scale(axis *plot.Axis, log bool) error {
	if !log {
		axis.Tick.Marker = plot.TickerFunc(roundTicks)
		return nil
	}
	if axis.Min <= 0 {
		return fmt.Errorf("%g has no place on a logarithmic axis", axis.Min)
	}
	axis.Scale, axis.Tick.Marker = plot.LogScale{}, plot.LogTicks{Prec: 6}
	axis.Min, axis.Max = math.Pow(10, math.Floor(math.Log10(axis.Min)+1e-9)), axis.Max*1.2
	return nil
}

// roundTicks steps by 1, 2 or 5 times a power of ten. gonum's own give as few as three labels.
func roundTicks(low, high float64) []plot.Tick {
	const most = 8
	step := math.Pow(10, math.Floor(math.Log10((high-low)/most)))
	for _, factor := range []float64{2, 2.5, 2} {
		if (high-low)/step > most {
			step *= factor
		}
	}
	var ticks []plot.Tick
	for n := math.Ceil(low / step); n*step <= high; n++ {
		ticks = append(ticks, plot.Tick{Value: n * step, Label: fmt.Sprintf("%.6g", n*step)})
	}
	return ticks
}

func sans(size vg.Length, styles ...*text.Style) {
	for _, style := range styles {
		style.Font = font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}
	}
}
