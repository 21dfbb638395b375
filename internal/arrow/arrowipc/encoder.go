package arrowipc

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	flatbuffers "github.com/google/flatbuffers/go"

	"github.com/braid-fabric/braid/internal/text/suggest"
)

// Message is an encoded record batch or dictionary.
type Message struct {
	Metadata []byte
	// Body is in pieces, most of which alias the record that was encoded.
	Body       [][]byte
	BodyLength int64
	Dictionary bool
}

// Size returns the message's length in a stream.
func (m Message) Size() int64 { return prefixSize + int64(len(m.Metadata)) + m.BodyLength }

// AppendTo appends the pieces of the message as it stands in a stream.
func (m Message) AppendTo(pieces [][]byte) [][]byte {
	return append(append(pieces, appendPrefix(nil, len(m.Metadata)), m.Metadata), m.Body...)
}

// JoinBody returns a copy of the body in one piece.
func (m Message) JoinBody() []byte { return bytes.Join(m.Body, nil) }

// Each message of a stream starts with a marker and the length of its metadata.
const (
	continuation = 0xFFFFFFFF
	prefixSize   = 8
)

func appendPrefix(b []byte, length int) []byte {
	return binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32(b, continuation), uint32(length))
}

// Encoder turns the records of one stream into messages.
type Encoder struct {
	metadata []byte
	schema   *arrow.Schema
	columns  []*column
	builder  *flatbuffers.Builder
	sent     map[int64]sentDictionary
}

type sentDictionary struct {
	values  arrow.ArrayData
	message Message
}

// NewEncoder returns an encoder, or an error if a Decoder would refuse the schema.
func NewEncoder(schema *arrow.Schema) (*Encoder, error) {
	metadata, err := EncodeSchema(schema)
	if err != nil {
		return nil, err
	}
	_, columns, err := decodeSchema(metadata)
	if err != nil {
		return nil, err
	}
	return &Encoder{metadata, schema, columns, flatbuffers.NewBuilder(0), map[int64]sentDictionary{}}, nil
}

// Schema returns the metadata of the schema message.
func (e *Encoder) Schema() []byte { return e.metadata }

// Encode returns the dictionaries that have changed, and then the record. They
// are valid while the record is.
func (e *Encoder) Encode(record arrow.Record) ([]Message, error) {
	return e.EncodeRows(record, 0, record.NumRows())
}

// EncodeRows is Encode for the rows from one index up to another.
func (e *Encoder) EncodeRows(record arrow.Record, from, to int64) (messages []Message, err error) {
	defer guard(&err)
	if err := Conforms(record, e.schema); err != nil {
		return nil, err
	}
	n := len(e.columns)
	l := layout{nodes: make([]int64, 0, 2*n), buffers: make([]int64, 0, 6*n), body: make([][]byte, 0, 2*n)}
	for i, c := range e.columns {
		data := record.Column(i).Data()
		l.add(c, span{data, data.Offset() + int(from), int(to - from)})
	}
	if l.size > MaxBody || to-from > maxLength {
		return nil, invalid("a batch of %d rows and %d bytes is over the limit", to-from, l.size)
	}
	messages = e.appendDictionaries(nil, l.dictionaries)
	e.builder.Reset()
	metadata := buildMessage(e.builder, kindRecord, buildBatch(e.builder, int(to-from), &l), l.size)
	return append(messages, Message{Metadata: metadata, Body: l.body, BodyLength: l.size}), nil
}

// Conforms checks that a record has the number and types of a schema's columns.
func Conforms(record arrow.Record, schema *arrow.Schema) error {
	if record.Schema() == schema {
		return nil
	}
	if int(record.NumCols()) != schema.NumFields() {
		return invalid("a batch has %d columns, and its stream has %d", record.NumCols(), schema.NumFields())
	}
	for i, column := range record.Columns() {
		if field := schema.Field(i); !arrow.TypeEqual(column.DataType(), field.Type) {
			return invalid("column %s is %s in a batch, and %s in its stream", suggest.Quote(field.Name), column.DataType(), field.Type)
		}
	}
	return nil
}

func (e *Encoder) appendDictionaries(messages []Message, uses []dictionaryUse) []Message {
	for _, use := range uses {
		id := use.column.dictionary
		if missing(use.values) {
			use.values = Empty(use.column.values.typ)
		}
		last, known := e.sent[id]
		if known && last.values == use.values {
			continue
		}
		var l layout
		l.add(use.column.values, whole(use.values))
		before := len(messages)
		messages = e.appendDictionaries(messages, l.dictionaries)
		e.builder.Reset()
		header := buildDictionary(e.builder, id, buildBatch(e.builder, use.values.Len(), &l))
		m := Message{buildMessage(e.builder, kindDictionary, header, l.size), l.body, l.size, true}
		// A dictionary whose own dictionaries have changed has changed with them.
		if !known || len(messages) > before || !bytes.Equal(m.Metadata, last.message.Metadata) ||
			!slices.EqualFunc(m.Body, last.message.Body, bytes.Equal) {
			messages = append(messages, m)
		}
		use.values.Retain()
		if known {
			last.values.Release()
		}
		e.sent[id] = sentDictionary{use.values, m}
	}
	return messages
}

// missing reports whether Data.Dictionary found nothing: it returns a typed nil.
func missing(dictionary arrow.ArrayData) bool {
	data, ok := dictionary.(*array.Data)
	return dictionary == nil || ok && data == nil
}

// Release lets go of the dictionaries that were sent last.
func (e *Encoder) Release() {
	for _, last := range e.sent {
		last.values.Release()
	}
	clear(e.sent)
}
