// Package arrowfile reads and writes the Arrow IPC file format: the messages of
// a stream, between a magic number and a footer that lists them.
package arrowfile

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	flatbuffers "github.com/google/flatbuffers/go"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
)

// Magic starts and ends a file. At the start it is padded to 8 bytes.
const Magic = "ARROW1"

// Field numbers and values of the format's File.fbs and Message.fbs.
const (
	footerVersion, footerSchema, footerDictionaries, footerBatches = 0, 1, 2, 3
	messageVersion, messageKind, messageHeader                     = 0, 1, 2

	versionV5  = 4
	kindSchema = 1
	blockBytes = 24
)

// block is where a message lies in the file.
type block struct{ offset, metadata, body int64 }

type footer struct {
	schema                []byte // the metadata of a schema message
	dictionaries, batches []block
}

func root(b []byte) flatbuffers.Table {
	return flatbuffers.Table{Bytes: slices.Clip(b), Pos: flatbuffers.GetUOffsetT(b)}
}

func field(t flatbuffers.Table, number int) flatbuffers.UOffsetT {
	return flatbuffers.UOffsetT(t.Offset(flatbuffers.VOffsetT(4 + 2*number)))
}

// graft copies a whole flatbuffer into b, and returns the table in one field of
// its root. Offsets are relative, so footers and messages can share a schema
// without anyone taking it apart.
func graft(b *flatbuffers.Builder, source []byte, number int) flatbuffers.UOffsetT {
	t := root(source)
	at := t.Indirect(t.Pos + field(t, number))
	b.Prep(8, len(source))
	for _, v := range slices.Backward(source) {
		b.PlaceByte(v)
	}
	return b.Offset() - at
}

func parseFooter(data []byte) (f footer, err error) {
	// Flatbuffers panics on an offset that leaves the buffer.
	defer func() {
		if recover() != nil {
			err = fmt.Errorf("%w: the footer is damaged", arrowipc.ErrInvalid)
		}
	}()
	t := root(data)
	if field(t, footerSchema) == 0 {
		return f, errors.Join(arrowipc.ErrInvalid, errors.New("the footer has no schema"))
	}
	blocks := func(number int) (list []block) {
		at := field(t, number)
		if at == 0 {
			return nil
		}
		for b := range slices.Chunk(t.Bytes[t.Vector(at):][:t.VectorLen(at)*blockBytes], blockBytes) {
			order := binary.LittleEndian
			list = append(list, block{int64(order.Uint64(b)), int64(order.Uint32(b[8:])), int64(order.Uint64(b[16:]))})
		}
		return list
	}
	f.dictionaries, f.batches = blocks(footerDictionaries), blocks(footerBatches)
	// The footer's schema is the one to trust: some writers leave the framing
	// off the one at the start.
	b := flatbuffers.NewBuilder(len(data) + 64)
	schema := graft(b, data, footerSchema)
	b.StartObject(messageHeader + 1)
	b.PrependUOffsetTSlot(messageHeader, schema, 0)
	b.PrependInt16Slot(messageVersion, versionV5, 0)
	b.PrependByteSlot(messageKind, kindSchema, 0)
	b.Finish(b.EndObject())
	f.schema = b.FinishedBytes()
	return f, nil
}

func (f footer) encode() []byte {
	b := flatbuffers.NewBuilder(len(f.schema) + blockBytes*len(f.batches) + 128)
	schema := graft(b, f.schema, messageHeader)
	vector := func(list []block) flatbuffers.UOffsetT {
		b.StartVector(blockBytes, len(list), 8)
		for _, k := range slices.Backward(list) {
			b.PlaceInt64(k.body)
			b.PlaceInt64(k.metadata) // 32 bits and their padding
			b.PlaceInt64(k.offset)
		}
		return b.EndVector(len(list))
	}
	dictionaries, batches := vector(f.dictionaries), vector(f.batches)
	b.StartObject(footerBatches + 1)
	b.PrependUOffsetTSlot(footerBatches, batches, 0)
	b.PrependUOffsetTSlot(footerDictionaries, dictionaries, 0)
	b.PrependUOffsetTSlot(footerSchema, schema, 0)
	b.PrependInt16Slot(footerVersion, versionV5, 0)
	b.Finish(b.EndObject())
	return b.FinishedBytes()
}
