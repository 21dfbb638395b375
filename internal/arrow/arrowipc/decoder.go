package arrowipc

import (
	"encoding/binary"
	"fmt"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/text/suggest"
)

// Decoder turns the messages of one stream into records.
type Decoder struct {
	// Plain refuses compressed batches and additions to dictionaries, so that
	// nothing takes more memory than the message that brought it.
	Plain bool

	schema       *arrow.Schema
	columns      []*column
	dictionaries map[int64]*dictionary
	codecs       codecs
}

type dictionary struct {
	column *column
	values arrow.ArrayData // nil until the first arrives
}

// NewDecoder takes the metadata of a schema message.
func NewDecoder(metadata []byte) (*Decoder, error) {
	schema, columns, err := decodeSchema(metadata)
	if err != nil {
		return nil, err
	}
	d := &Decoder{schema: schema, columns: columns, dictionaries: map[int64]*dictionary{}}
	return d, d.register(columns)
}

func (d *Decoder) register(columns []*column) error {
	for _, c := range columns {
		if c.values != nil {
			if other, ok := d.dictionaries[c.dictionary]; ok && !arrow.TypeEqual(other.column.typ, c.values.typ) {
				return invalid("dictionary %d has two types", c.dictionary)
			}
			d.dictionaries[c.dictionary] = &dictionary{column: c.values}
			c = c.values
		}
		if err := d.register(c.children); err != nil {
			return err
		}
	}
	return nil
}

// Schema returns the stream's schema.
func (d *Decoder) Schema() *arrow.Schema { return d.schema }

// Decode checks one message and returns its record, which retains body and
// aliases it. For a dictionary it returns nil.
func (d *Decoder) Decode(metadata []byte, body *memory.Buffer) (arrow.Record, error) {
	e, err := parseEnvelope(metadata)
	if err != nil {
		return nil, err
	}
	return d.decode(e, body)
}

func (d *Decoder) decode(e envelope, body *memory.Buffer) (record arrow.Record, err error) {
	defer guard(&err)
	switch e.kind {
	case kindRecord:
		return d.decodeRecord(e, body)
	case kindDictionary:
		return nil, d.decodeDictionary(e, body)
	}
	return nil, invalid("a message of kind %d is not a batch or a dictionary", e.kind)
}

// Next decodes the message that starts at an offset of a buffer, and returns the
// offset that follows it.
func (d *Decoder) Next(buffer *memory.Buffer, at int) (record arrow.Record, next int, err error) {
	metadata, at, err := Metadata(buffer.Bytes(), at)
	if err != nil {
		return nil, 0, err
	}
	e, err := parseEnvelope(metadata)
	if err != nil {
		return nil, 0, err
	}
	if e.bodyLength > int64(buffer.Len()-at) {
		return nil, 0, invalid("a batch is cut short")
	}
	body := memory.SliceBuffer(buffer, at, int(e.bodyLength))
	defer body.Release()
	record, err = d.decode(e, body)
	return record, at + body.Len(), err
}

// Metadata returns the metadata of the message at an offset of b, and the offset
// of its body.
func Metadata(b []byte, at int) (metadata []byte, body int, err error) {
	if len(b)-at < prefixSize || binary.LittleEndian.Uint32(b[at:]) != continuation {
		return nil, 0, invalid("a message has no marker")
	}
	length := int64(binary.LittleEndian.Uint32(b[at+4:]))
	if at += prefixSize; length > int64(len(b)-at) {
		return nil, 0, invalid("a message header is cut short")
	}
	return b[at:][:length], at + int(length), nil
}

func (d *Decoder) decodeRecord(e envelope, body *memory.Buffer) (arrow.Record, error) {
	l := d.newLoader(e.version, e.header, body)
	defer l.release()
	columns := make([]arrow.Array, 0, len(d.columns))
	defer func() {
		for _, column := range columns {
			column.Release()
		}
	}()
	for i, c := range d.columns {
		data, err := l.column(c)
		if err != nil {
			return nil, fmt.Errorf("column %s: %w", suggest.Quote(d.schema.Field(i).Name), err)
		}
		columns = append(columns, array.MakeFromData(data))
	}
	if l.err != nil {
		return nil, l.err
	}
	return array.NewRecord(d.schema, columns, l.rows), nil
}

func (d *Decoder) decodeDictionary(e envelope, body *memory.Buffer) error {
	id := e.header.int64(dictionaryID)
	entry := d.dictionaries[id]
	batch, ok := e.header.child(dictionaryData)
	if entry == nil || !ok {
		return invalid("dictionary %d is not in the schema, or has no values", id)
	}
	l := d.newLoader(e.version, batch, body)
	defer l.release()
	values, err := l.column(entry.column)
	if err != nil {
		return fmt.Errorf("dictionary %d: %w", id, err)
	}
	if e.header.byte(dictionaryIsDelta) != 0 && entry.values != nil {
		if values, err = d.extend(entry.values, values); err != nil {
			return fmt.Errorf("dictionary %d: %w", id, err)
		}
	} else {
		values.Retain()
	}
	if entry.values != nil {
		entry.values.Release()
	}
	entry.values = values
	return nil
}

func (d *Decoder) extend(values, delta arrow.ArrayData) (arrow.ArrayData, error) {
	if d.Plain {
		return nil, invalid("additions are not allowed here")
	}
	// Nested values can claim lengths that no buffer backs, which
	// concatenation would then allocate.
	if len(values.Children()) > 0 {
		return nil, fmt.Errorf("%w: an addition to a dictionary of %s", ErrUnsupported, values.DataType())
	}
	if whole(values).size()+whole(delta).size() > maxLength || values.Len() > maxLength-delta.Len() {
		return nil, invalid("it grows over the limit of %d bytes", maxLength)
	}
	a, b := array.MakeFromData(values), array.MakeFromData(delta)
	defer a.Release()
	defer b.Release()
	joined, err := array.Concatenate([]arrow.Array{a, b}, memory.DefaultAllocator)
	if err != nil {
		return nil, invalid("%v", err)
	}
	return joined.Data(), validate(joined.Data())
}

// Release lets go of the dictionaries.
func (d *Decoder) Release() {
	for _, entry := range d.dictionaries {
		if entry.values != nil {
			entry.values.Release()
			entry.values = nil
		}
	}
}
