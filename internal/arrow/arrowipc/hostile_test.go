package arrowipc

import (
	"bytes"
	"errors"
	"io"
	"runtime"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/ipc"
	flatbuffers "github.com/google/flatbuffers/go"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc/ipctest"
)

// small reports whether an array is quick to print. Some claim a vast length
// that takes no bytes.
func small(data arrow.ArrayData) bool {
	for _, child := range data.Children() {
		if !small(child) {
			return false
		}
	}
	return data.Len() < 1000 && (missing(data.Dictionary()) || small(data.Dictionary()))
}

// consume reads a stream, and reads and encodes again whatever is let through.
func consume(t *testing.T, stream []byte) error {
	r, err := NewReader(bytes.NewReader(stream))
	if err != nil {
		return err
	}
	defer r.Release()
	for r.Next() {
		printable := r.Record().NumRows() < 1000
		for _, column := range r.Record().Columns() {
			printable = printable && small(column.Data())
		}
		if printable {
			ipctest.Same(t, ipctest.Rows(read(t, write(t, r.Schema(), r.Record()))...), ipctest.Rows(r.Record()))
		}
	}
	return r.Err()
}

// seeds returns a short stream for each layout, and compressed ones.
func seeds(t testing.TB) (streams [][]byte) {
	for _, column := range ipctest.Sample(t, 5).Columns() {
		record := recordOf(column)
		streams = append(streams, write(t, record.Schema(), record))
	}
	record := dictionaryRecord(arrayOf(arrow.BinaryTypes.String, `["a", "b"]`), `[0, 1, null]`)
	for _, option := range []ipc.Option{ipc.WithLZ4(), ipc.WithZstd()} {
		var stream bytes.Buffer
		w := ipc.NewWriter(&stream, ipc.WithSchema(record.Schema()), option)
		if err := errors.Join(w.Write(record), w.Close()); err != nil {
			t.Fatal(err)
		}
		streams = append(streams, stream.Bytes())
	}
	return streams
}

func FuzzReader(f *testing.F) {
	for _, seed := range seeds(f) {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, stream []byte) {
		err := consume(t, stream)
		if err != nil && !errors.Is(err, ErrInvalid) && !errors.Is(err, ErrUnsupported) && !errors.Is(err, ErrNoEnd) {
			t.Fatalf("an error of no known kind: %v", err)
		}
	})
}

func TestDamagedBytesAreHarmless(t *testing.T) {
	for _, seed := range seeds(t)[:ipctest.Sample(t, 0).NumCols()] {
		refused := 0
		for at := range seed {
			for _, flip := range []byte{0x04, 0x80} {
				damaged := bytes.Clone(seed)
				if damaged[at] ^= flip; consume(t, damaged) != nil {
					refused++
				}
			}
		}
		if refused < len(seed)/4 {
			t.Errorf("only %d damaged forms of %d bytes were refused", refused, len(seed))
		}
	}
}

func TestEveryTruncationIsAnError(t *testing.T) {
	stream := seeds(t)[7]
	for n := range stream {
		if err := consume(t, stream[:n]); !errors.Is(err, ErrInvalid) && !errors.Is(err, ErrNoEnd) {
			t.Fatalf("%d of %d bytes: %v", n, len(stream), err)
		}
	}
}

func TestDeclaredLengthIsNotAllocated(t *testing.T) {
	b := flatbuffers.NewBuilder(0)
	header := Message{Metadata: buildMessage(b, kindRecord, buildBatch(b, 1, &layout{}), MaxBody)}
	stream := bytes.NewReader(bytes.Join(header.AppendTo(nil), nil))
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	_, _, err := ReadMessage(stream, new(Pool))
	runtime.ReadMemStats(&after)
	if allocated := after.TotalAlloc - before.TotalAlloc; !errors.Is(err, io.ErrUnexpectedEOF) || allocated > trusted {
		t.Errorf("got %v after allocating %d bytes", err, allocated)
	}
}

func TestSchemaThatSharesItsPartsIsRefused(t *testing.T) {
	// Each level has the one below it twice: 2^40 fields in 2 KB.
	b := flatbuffers.NewBuilder(0)
	b.StartVector(4, 0, 4)
	children := b.EndVector(0)
	for range 40 {
		b.StartObject(fieldChildren + 1)
		b.PrependUOffsetTSlot(fieldChildren, children, 0)
		field := b.EndObject()
		b.StartVector(4, 2, 4)
		b.PrependUOffsetT(field)
		b.PrependUOffsetT(field)
		children = b.EndVector(2)
	}
	b.StartObject(schemaFields + 1)
	b.PrependUOffsetTSlot(schemaFields, children, 0)
	if _, err := NewDecoder(buildMessage(b, kindSchema, b.EndObject(), 0)); !errors.Is(err, ErrInvalid) || !strings.Contains(err.Error(), "fields") {
		t.Errorf("got %v", err)
	}
}

func TestValidateFindsBadOffsetsAndIndices(t *testing.T) {
	text := arrayOf(arrow.BinaryTypes.String, `["a", "bc", "d"]`).(*array.String)
	text.ValueOffsets()[1] = 99
	for want, record := range map[string]arrow.Record{
		"goes backward":        recordOf(text),
		"outside a dictionary": dictionaryRecord(arrayOf(arrow.PrimitiveTypes.Int8, `[1]`), `[0, -1]`),
		"offset 2":             dictionaryRecord(text, `[0]`),
	} {
		if err := Validate(record); !errors.Is(err, ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestEmptyKnowsEveryType(t *testing.T) {
	fields := append(ipctest.Sample(t, 0).Schema().Fields(),
		arrow.Field{Type: &arrow.DictionaryType{IndexType: arrow.PrimitiveTypes.Int8, ValueType: arrow.ListOf(arrow.Null)}})
	for _, field := range fields {
		record := recordOf(array.MakeFromData(Empty(field.Type)))
		if got := read(t, write(t, record.Schema(), record)); got[0].NumRows() != 0 {
			t.Errorf("%s has %d rows", field.Type, got[0].NumRows())
		}
	}
}

func TestPoolClassesFitTightly(t *testing.T) {
	capacities := map[int]int{}
	for n := 1<<minPooledBits + 1; n <= 1<<maxPooledBits; n += 1 + n/97 {
		index, capacity, _ := class(n)
		if known, ok := capacities[index]; capacity < n || capacity > n+n/8 || ok && known != capacity || index >= len(new(Pool).classes) {
			t.Fatalf("%d bytes fall in class %d, of %d", n, index, capacity)
		}
		capacities[index] = capacity
	}
}
