// Package text cuts the bytes of a text format into blocks of whole rows, in UTF-8, and
// works on a few blocks while the next is read. A [Syntax] knows the format.
package text

import (
	"errors"
	"fmt"
	"sort"
	"strings"
	"unicode/utf8"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/connector/file/internal/cell"
)

// Mark is the byte-order mark, which also turns up inside files that were joined.
const Mark = "\ufeff"

// ErrMore is a Syntax's request to see more of the text before it decides.
var ErrMore = errors.New("more text is needed")

// ErrEmpty marks text with nothing in it to name the columns.
var ErrEmpty = errors.New("it is empty: there is no header or row to name the columns")

// Syntax is one text format, for one file. No state passes from block to block, so
// the reading can be taken up again between any two.
type Syntax interface {
	// Start looks at the head of the text, and returns where the rows begin.
	// It may be called again with more. If final, there is no more.
	Start(head []byte, final bool) (offset int, err error)
	// Newline returns the byte that ends lines.
	Newline() byte
	// Cut returns the length of the whole rows at the start of data. It may hold back lines whose meaning
	// depends on what follows, but if eager, as few as it can. The last block has all that is left.
	Cut(data []byte, eager bool) int
	// Stuck says why Cut finds no row in data, if the user should know.
	Stuck(data []byte) string
	// End checks the last byte of the text that is not a space.
	End(last byte) error
	// Build returns a block's rows, with their places if placed. It is safe for concurrent use.
	Build(block Block, placed bool) Rows
}

// A Position is a place between rows from which a file can be read on.
type Position struct {
	Offset, Line int64
	Charset      Charset
}

// Block is a run of whole rows.
type Block struct {
	Data []byte
	Line int64 // of its first byte, counted from 1
	Last bool

	original []byte // Data before it was converted from Windows-1252
	flaws    []flaw
	offset   int64
	end      Position
	// The places in Data and in original at which the last look-up ended.
	dataAt, originalAt int
}

// A flaw is a line of a block that is not text.
type flaw struct {
	at      int
	problem string
}

// Flawed reports whether some line of the block is not text.
func (b *Block) Flawed() bool { return len(b.flaws) > 0 }

// Flaw returns an ErrEncoding if a row is not text.
func (b *Block) Flaw(row Place) error {
	if !b.Flawed() {
		return nil
	}
	i := sort.Search(len(b.flaws), func(i int) bool { return b.flaws[i].at >= row.End }) - 1
	if i < 0 || (b.flaws[i].at < row.Start && utf8.Valid(b.Data[row.Start:row.End])) {
		return nil
	}
	return fmt.Errorf("%w: it %s; name the encoding, as in `encoding windows-1252`, windows-1251 or shift_jis", ErrEncoding, b.flaws[i].problem)
}

// Original returns a row as the file has it, without its line end.
func (b *Block) Original(row Place) string {
	start := b.originalOffset(row.Start)
	return strings.TrimRight(string(b.original[start:b.originalOffset(row.End)]), "\r\n")
}

// originalOffset maps a place in Data that is next to an ASCII byte. Conversion changes none of those.
func (b *Block) originalOffset(at int) int {
	if len(b.Data) == len(b.original) {
		return at
	}
	if at == len(b.Data) {
		return len(b.original)
	}
	if at < b.dataAt {
		b.dataAt, b.originalAt = 0, 0
	}
	for b.dataAt < at {
		if b.Data[b.dataAt] < utf8.RuneSelf {
			for b.original[b.originalAt] >= utf8.RuneSelf {
				b.originalAt++
			}
			b.originalAt++
		}
		b.dataAt++
	}
	for b.Data[at] < utf8.RuneSelf && b.original[b.originalAt] >= utf8.RuneSelf {
		b.originalAt++
	}
	return b.originalAt
}

// End returns the position after the block.
func (b *Block) End() Position { return b.end }

// A Place is where a row lies in its block.
type Place struct {
	Line       int64
	Start, End int
}

// A Fault is a row that cannot be read.
type Fault struct {
	Place
	// Row counts the rows of the record before it. If Built, the record has some stand-in for it there.
	Row   int
	Built bool
	Err   error
}

// Located returns the error after its line.
func (f Fault) Located() error {
	if f.Built { // It starts with its column.
		return fmt.Errorf("line %d, %w", f.Line, f.Err)
	}
	return fmt.Errorf("line %d: %w", f.Line, f.Err)
}

// Rows is what a block holds.
type Rows struct {
	Record arrow.Record
	Places []Place
	// Faults are in no order, and a row may have several.
	Faults []Fault
	// Folds lists, by the place of their column, the local times that come twice.
	Folds map[int][]cell.Fold
	Notes []Note
}

// AddFolds records a column's folds.
func (r *Rows) AddFolds(column int, folds []cell.Fold) {
	if len(folds) == 0 {
		return
	}
	if r.Folds == nil {
		r.Folds = map[int][]cell.Fold{}
	}
	r.Folds[column] = folds
}

// A Note is something that the user should know. Notes of one Kind say the same of different places.
type Note struct{ Kind, Text string }

// Notef returns a note whose kind is its format.
func Notef(format string, args ...any) Note { return Note{format, fmt.Sprintf(format, args...)} }
