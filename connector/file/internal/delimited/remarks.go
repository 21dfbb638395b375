package delimited

import "github.com/braid-fabric/braid/connector/file/internal/text"

// A remark is a kind of line that the user should hear of.
type remark int

const (
	blanks remark = iota
	onlyDelimiters
	headers
	comments
	zeroBytes
	footNotes
	totals
	strays
	joined
	remarkKinds
)

// Each format takes a count and the first line.
var remarkFormats = [remarkKinds]string{
	blanks:         `lines that are blank (the only column's null is written "") are left out: %d, from line %d on`,
	onlyDelimiters: "lines that hold only delimiters are left out: %d, from line %d on",
	headers:        "lines that repeat the header are left out: %d, from line %d on",
	comments:       "lines that are # comments among the rows are left out: %d, from line %d on",
	zeroBytes:      "runs of zero bytes, as a power cut leaves them, are left out: %d, from line %d on",
	footNotes:      "lines of notes or totals below the table are left out: %d, from line %d on",
	totals:         "line %[2]d looks like a row of totals, and is read like any other",
	strays:         "rows with a stray quote, which is read as text: %d, from line %d on; `quotes strict` lets it open a field, and `quotes none` says that none does",
	joined:         "rows that quotes make of several lines, although each line has every field: %d, from line %d on; if the quotes are only text, pass `quotes none`",
}

// remarks counts the lines of each kind.
type remarks [remarkKinds]struct{ count, first int64 }

func (r *remarks) add(kind remark, line, count int64) {
	if r[kind].count == 0 {
		r[kind].first = line
	}
	r[kind].count += count
}

func (r *remarks) merge(later *remarks) {
	for kind, lines := range later {
		r.add(remark(kind), lines.first, lines.count)
	}
}

func (r *remarks) notes() (notes []text.Note) {
	for kind, lines := range r {
		if lines.count > 0 {
			notes = append(notes, text.Notef(remarkFormats[kind], lines.count, lines.first))
		}
	}
	return notes
}
