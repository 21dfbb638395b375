package fabric

import (
	"encoding/binary"
	"time"
)

const (
	// reportTag starts a report: a kind that no grant has, and a version.
	reportTag  = "R\x01"
	reportSize = len(reportTag) + 3*8
	// A source that has been quiet for long reports less often.
	reportEvery, reportSeldom = 100 * time.Millisecond, 1100 * time.Millisecond
	// A report draws a reset from a sink that has restarted, so it is not put off
	// for longer than this while that sink may need rows again.
	reportUnconfirmed = 250 * time.Millisecond
)

// A report is what a source tells a sink of its own state, in a control message
// that may be lost. Without it a sink could not tell a source that has nothing
// to say from one that is cut off or held back.
type report struct {
	// rows is how many the source has sent.
	rows int64
	// quiet is how long it has been waiting for its input to give it more.
	quiet time.Duration
	// capped says that it runs at its own rate cap, and so is slow by choice.
	capped bool
}

// pause returns how long the next report can wait if nothing changes. A sink that
// believes the last one is then late by a small part of the silence.
func (r report) pause() time.Duration { return min(r.quiet/4, reportSeldom) }

func (r report) encode() []byte {
	body := append(make([]byte, 0, reportSize), reportTag...)
	var flags int64
	if r.capped {
		flags = 1
	}
	for _, field := range [...]int64{r.rows, int64(r.quiet), flags} {
		body = binary.BigEndian.AppendUint64(body, uint64(field))
	}
	return body
}

func parseReport(body []byte) (report, bool) {
	if len(body) < reportSize || string(body[:len(reportTag)]) != reportTag {
		return report{}, false
	}
	field := func(i int) int64 { return max(int64(binary.BigEndian.Uint64(body[len(reportTag)+8*i:])), 0) }
	return report{field(0), time.Duration(field(1)), field(2)&1 != 0}, true
}
