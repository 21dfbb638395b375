package render

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/text/suggest"
)

const flushBytes = 256 << 10

// Writer writes records as lines of text. It holds nothing back between calls.
type Writer struct {
	sink   io.Writer
	lines  func(record arrow.Record) func(out []byte, row int) []byte
	buffer []byte
}

// Write writes a record's rows.
func (w *Writer) Write(record arrow.Record) error {
	line, rows := w.lines(record), int(record.NumRows())
	for row := range rows {
		if w.buffer = append(line(w.buffer, row), '\n'); len(w.buffer) >= flushBytes || row == rows-1 {
			_, err := w.sink.Write(w.buffer)
			if w.buffer = w.buffer[:0]; err != nil {
				return err
			}
		}
	}
	return nil
}

// Close does nothing, as text has no footer.
func (w *Writer) Close() error { return nil }

// NewJSONLines returns a writer of one JSON object to a line.
func NewJSONLines(sink io.Writer, schema *arrow.Schema) (*Writer, error) {
	fields := schema.Fields()
	for _, field := range fields {
		if len(schema.FieldIndices(field.Name)) > 1 {
			return nil, fmt.Errorf("two columns are named %s, which JSON cannot hold; write CSV or Arrow", suggest.Quote(field.Name))
		}
	}
	return &Writer{sink: sink, lines: func(record arrow.Record) func([]byte, int) []byte {
		return asJSON(object(fields, record.Columns()))
	}}, nil
}

// Dialect says how delimited text is written.
type Dialect struct {
	Delimiter byte
	// Spreadsheet keeps a spreadsheet from running text as a formula.
	Spreadsheet bool
	// Terminal shows control characters as escapes.
	Terminal bool
}

// NewDelimited writes the header, and returns a writer of CSV or TSV.
func NewDelimited(sink io.Writer, schema *arrow.Schema, dialect Dialect) (*Writer, error) {
	d := &delimited{Dialect: dialect}
	var header []byte
	// Any usual delimiter in a header is quoted, so that readers detect the true one.
	for _, b := range []byte("\"\r\n,;\t|") {
		d.special[b] = true
	}
	for i, field := range schema.Fields() {
		if i > 0 {
			header = append(header, d.Delimiter)
		}
		header = d.escape(append(header, field.Name...), len(header), i == 0)
	}
	if schema.NumFields() > 1 && !d.Spreadsheet {
		d.special[','], d.special[';'], d.special['\t'], d.special['|'] = false, false, false, false
		d.special[d.Delimiter] = true
	}
	d.marker = max(0, slices.IndexFunc(schema.Fields(), func(f arrow.Field) bool {
		id := f.Type.ID()
		return id == arrow.NULL || (arrow.IsPrimitive(id) && !arrow.IsBaseBinary(id))
	}))
	_, err := sink.Write(append(header, '\n'))
	return &Writer{sink: sink, lines: d.lines}, err
}

type delimited struct {
	Dialect
	special [256]bool // bytes that call for quotes
	// marker is the column that holds "" in a row of nulls, which would else
	// pass for a blank line. If it is not text, that still reads as null.
	marker int
	text   []byte
}

func (d *delimited) lines(record arrow.Record) func([]byte, int) []byte {
	values := make([]Value, record.NumCols())
	for i, column := range record.Columns() {
		values[i] = OfField(record.Schema().Field(i), column)
	}
	return func(out []byte, row int) []byte {
		start := len(out)
		for i, value := range values {
			if i > 0 {
				out = append(out, d.Delimiter)
			}
			at := len(out)
			var kind Kind
			if out, kind = value(out, row); kind >= Text {
				out = d.escape(out, at, i == 0)
			}
		}
		if len(out)-start == len(values)-1 {
			out = slices.Insert(out, start+d.marker, '"', '"')
		}
		return out
	}
}

// escape makes a field of the text at out[at:].
func (d *delimited) escape(out []byte, at int, first bool) []byte {
	if d.Spreadsheet && isFormula(out[at:]) {
		out = slices.Insert(out, at, '\'')
	}
	if d.Terminal {
		out = append(out[:at], suggest.Printable(string(out[at:]))...)
	}
	if !d.needsQuotes(out[at:], first) {
		return out
	}
	d.text = append(d.text[:0], out[at:]...)
	out = append(out[:at], '"')
	for _, b := range d.text {
		if out = append(out, b); b == '"' {
			out = append(out, '"')
		}
	}
	return append(out, '"')
}

// needsQuotes also protects what readers trim or skip: spaces at either end,
// empty text, and a line that starts like a comment or a byte-order mark.
func (d *delimited) needsQuotes(text []byte, first bool) bool {
	if len(text) == 0 || text[0] <= ' ' || text[len(text)-1] <= ' ' || (first && (text[0] == '#' || bytes.HasPrefix(text, []byte("\ufeff")))) {
		return true
	}
	for _, b := range text {
		if d.special[b] {
			return true
		}
	}
	return false
}

func isFormula(text []byte) bool {
	if len(text) > 0 && (text[0] == '\t' || text[0] == '\r' || text[0] == '\n') {
		return true
	}
	r, _ := utf8.DecodeRune(bytes.TrimLeftFunc(text, unicode.IsSpace))
	return strings.ContainsRune("=+-@＝＋－＠", r)
}
