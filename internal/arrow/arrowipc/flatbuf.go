package arrowipc

import (
	"slices"

	flatbuffers "github.com/google/flatbuffers/go"
)

// Field numbers and enumerations of the format's Message.fbs and Schema.fbs.
// Arrow's generated code for them is internal to its module.
const (
	messageVersion, messageKind, messageHeader, messageBodyLength = 0, 1, 2, 3

	schemaEndianness, schemaFields, schemaMetadata = 0, 1, 2

	fieldName, fieldTypeKind, fieldType, fieldDictionary, fieldChildren, fieldMetadata = 0, 2, 3, 4, 5, 6

	batchLength, batchNodes, batchBuffers, batchCompression, batchVariadic = 0, 1, 2, 3, 4

	dictionaryID, dictionaryData, dictionaryIsDelta = 0, 1, 2

	pairKey, pairValue = 0, 1

	typeDecimal, typeTimestamp, typeUnion = 7, 10, 14

	decimalBitWidth, timestampZone, unionTypeIDs, compressionCodec = 2, 1, 1, 0

	codecLZ4, codecZstd = 0, 1

	versionV4, versionV5 = 3, 4

	kindSchema, kindDictionary, kindRecord = 1, 2, 3
)

// table reads a flatbuffer table by field number. Its methods panic on offsets
// that leave the buffer, so they run under guard.
type table struct{ flatbuffers.Table }

func rootTable(b []byte) table {
	return table{flatbuffers.Table{Bytes: slices.Clip(b), Pos: flatbuffers.GetUOffsetT(b)}}
}

func slot(field int) flatbuffers.VOffsetT { return flatbuffers.VOffsetT(4 + 2*field) }

func (t table) byte(field int) byte   { return t.GetByteSlot(slot(field), 0) }
func (t table) int16(field int) int16 { return t.GetInt16Slot(slot(field), 0) }
func (t table) int64(field int) int64 { return t.GetInt64Slot(slot(field), 0) }

func (t table) child(field int) (table, bool) {
	at := flatbuffers.UOffsetT(t.Offset(slot(field)))
	if at == 0 {
		return table{}, false
	}
	return table{flatbuffers.Table{Bytes: t.Bytes, Pos: t.Indirect(t.Pos + at)}}, true
}

// vector returns the bytes of a string, or of a vector with elements of this width.
func (t table) vector(field, width int) []byte {
	at := flatbuffers.UOffsetT(t.Offset(slot(field)))
	if at == 0 {
		return nil
	}
	return t.Bytes[t.Vector(at):][:t.VectorLen(at)*width]
}

// each visits a vector of tables.
func (t table) each(field int, visit func(table) error) error {
	for i := range len(t.vector(field, flatbuffers.SizeUOffsetT)) / flatbuffers.SizeUOffsetT {
		at := t.Vector(flatbuffers.UOffsetT(t.Offset(slot(field)))) + flatbuffers.UOffsetT(i*flatbuffers.SizeUOffsetT)
		if err := visit(table{flatbuffers.Table{Bytes: t.Bytes, Pos: t.Indirect(at)}}); err != nil {
			return err
		}
	}
	return nil
}

// envelope is what every message's metadata starts with.
type envelope struct {
	version    int16
	kind       byte
	header     table
	bodyLength int64
}

func parseEnvelope(metadata []byte) (e envelope, err error) {
	defer guard(&err)
	if len(metadata) > MaxMetadata {
		return e, invalid("a message header of %d bytes is over the limit of %d", len(metadata), MaxMetadata)
	}
	root := rootTable(metadata)
	header, ok := root.child(messageHeader)
	e = envelope{root.int16(messageVersion), root.byte(messageKind), header, root.int64(messageBodyLength)}
	switch {
	case !ok:
		return e, invalid("a message has no header")
	case e.version != versionV4 && e.version != versionV5:
		return e, invalid("metadata version %d is not 4 or 5", int(e.version)+1)
	case e.bodyLength < 0 || e.bodyLength > MaxBody:
		return e, invalid("a batch declares %d bytes, and the limit is %d", e.bodyLength, int64(MaxBody))
	}
	return e, nil
}

// buildVector writes values as a vector of structs with per int64 fields each.
func buildVector(b *flatbuffers.Builder, values []int64, per int) flatbuffers.UOffsetT {
	b.StartVector(8*per, len(values)/per, 8)
	for _, v := range slices.Backward(values) {
		b.PlaceInt64(v)
	}
	return b.EndVector(len(values) / per)
}

func buildBatch(b *flatbuffers.Builder, rows int, l *layout) flatbuffers.UOffsetT {
	nodes, buffers := buildVector(b, l.nodes, 2), buildVector(b, l.buffers, 2)
	var variadic flatbuffers.UOffsetT
	if len(l.variadic) > 0 {
		variadic = buildVector(b, l.variadic, 1)
	}
	b.StartObject(batchVariadic + 1)
	b.PrependInt64Slot(batchLength, int64(rows), 0)
	b.PrependUOffsetTSlot(batchNodes, nodes, 0)
	b.PrependUOffsetTSlot(batchBuffers, buffers, 0)
	b.PrependUOffsetTSlot(batchVariadic, variadic, 0)
	return b.EndObject()
}

func buildDictionary(b *flatbuffers.Builder, id int64, batch flatbuffers.UOffsetT) flatbuffers.UOffsetT {
	b.StartObject(dictionaryIsDelta + 1)
	b.PrependInt64Slot(dictionaryID, id, 0)
	b.PrependUOffsetTSlot(dictionaryData, batch, 0)
	return b.EndObject()
}

// buildMessage finishes b, and returns a copy of it padded to 8 bytes.
func buildMessage(b *flatbuffers.Builder, kind byte, header flatbuffers.UOffsetT, bodyLength int64) []byte {
	b.StartObject(messageBodyLength + 1)
	b.PrependInt64Slot(messageBodyLength, bodyLength, 0)
	b.PrependUOffsetTSlot(messageHeader, header, 0)
	b.PrependInt16Slot(messageVersion, versionV5, 0)
	b.PrependByteSlot(messageKind, kind, 0)
	b.Finish(b.EndObject())
	built := b.FinishedBytes()
	metadata := make([]byte, len(built)+padding(len(built)))
	copy(metadata, built)
	return metadata
}

func padding(n int) int { return -n & 7 }
