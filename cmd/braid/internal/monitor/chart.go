package monitor

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/braid-fabric/braid/internal/text/suggest"
)

// These agree with report.html.
const (
	plotWidth, plotHeight = 480, 200
	colours               = 8
)

type chart struct {
	Title, Unit    string
	XTicks, YTicks []tick
	Curves         []curve
}

type tick struct {
	At    int
	Label string
}

type curve struct {
	Colour      int
	Label, Path string
}

// plot draws value, which is NaN where there is none, for each step of each track.
func plot(title, unit string, tracks []*track, value func(t *track, from, to point) float64) chart {
	var longest, highest float64
	for _, t := range tracks {
		for from, to := range t.history.steps {
			longest = max(longest, to.at.Seconds())
			if v := value(t, from, to); v > highest {
				highest = v
			}
		}
	}
	c := chart{Title: title, Unit: unit}
	c.XTicks, longest = axis(longest, plotWidth)
	c.YTicks, highest = axis(highest, -plotHeight)
	for n, t := range tracks {
		var path strings.Builder
		pen := 'M'
		for from, to := range t.history.steps {
			v := value(t, from, to)
			if math.IsNaN(v) {
				pen = 'M'
				continue
			}
			fmt.Fprintf(&path, "%c%.1f %.1f", pen, to.at.Seconds()/longest*plotWidth, -v/highest*plotHeight)
			pen = 'L'
		}
		c.Curves = append(c.Curves, curve{Colour: n % colours, Label: suggest.Printable(t.label()), Path: path.String()})
	}
	return c
}

// axis returns round ticks from zero to a top that covers most.
func axis(most, length float64) (ticks []tick, top float64) {
	const mostSteps = 6
	if most <= 0 {
		most = 1
	}
	step := math.Pow(10, math.Floor(math.Log10(most/mostSteps)))
	for _, factor := range []float64{2, 2.5, 2} {
		if most/step > mostSteps {
			step *= factor
		}
	}
	steps := math.Ceil(most / step)
	for i := 0.0; i <= steps; i++ {
		ticks = append(ticks, tick{At: int(i / steps * length), Label: strconv.FormatFloat(i*step, 'f', -1, 32)})
	}
	return ticks, steps * step
}
