package arrowipc

import (
	"bytes"
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/ipc"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc/ipctest"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func write(t testing.TB, schema *arrow.Schema, records ...arrow.Record) []byte {
	t.Helper()
	var stream bytes.Buffer
	w := must(NewWriter(&stream, schema))
	for _, record := range records {
		if err := w.Write(record); err != nil {
			t.Fatal(err)
		}
	}
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	return stream.Bytes()
}

func read(t testing.TB, stream []byte) []arrow.Record {
	t.Helper()
	return ipctest.ReadAll(t, must(NewReader(bytes.NewReader(stream))))
}

func arrayOf(typ arrow.DataType, values string) arrow.Array {
	a, _, err := array.FromJSON(memory.DefaultAllocator, typ, strings.NewReader(values))
	return must(a, err)
}

func recordOf(a arrow.Array) arrow.Record {
	schema := arrow.NewSchema([]arrow.Field{{Name: "c", Type: a.DataType(), Nullable: true}}, nil)
	return array.NewRecord(schema, []arrow.Array{a}, int64(a.Len()))
}

// roundTrip checks what we write, whole and sliced, with our reader and Arrow's.
func roundTrip(t *testing.T, schema *arrow.Schema, records []arrow.Record) {
	want := ipctest.Rows(records...)
	for _, batches := range [][]arrow.Record{records, ipctest.Slices(records, 1), ipctest.Slices(records, 3), ipctest.Slices(records, 11)} {
		stream := write(t, schema, batches...)
		ipctest.Same(t, ipctest.Rows(read(t, stream)...), want)
		ipctest.Same(t, ipctest.Rows(ipctest.ReadAll(t, must(ipc.NewReader(bytes.NewReader(stream))))...), want)
		for _, batch := range batches {
			if err := Validate(batch); err != nil {
				t.Fatal(err)
			}
		}
	}
}

func TestEveryLayoutSurvivesSlicing(t *testing.T) {
	sample := ipctest.Sample(t, 50)
	roundTrip(t, sample.Schema(), []arrow.Record{sample, sample.NewSlice(7, 7), sample.NewSlice(9, 40)})
}

func TestGoldFiles(t *testing.T) {
	ipctest.Gold(t, func(t *testing.T, path string, schema *arrow.Schema, records []arrow.Record) {
		ipctest.Same(t, ipctest.Rows(read(t, must(os.ReadFile(path)))...), ipctest.Rows(records...))
		roundTrip(t, schema, records)
	})
}

func TestNarrowDecimalsAreRefusedByName(t *testing.T) {
	for _, path := range ipctest.GoldFiles(t) {
		for _, name := range []string{"decimal32", "decimal64"} {
			if strings.Contains(path, name) {
				_, err := NewReader(bytes.NewReader(must(os.ReadFile(path))))
				if !errors.Is(err, ErrUnsupported) || !strings.Contains(err.Error(), name) {
					t.Errorf("%s: %v", name, err)
				}
			}
		}
	}
}

func dictionaryRecord(values arrow.Array, indices string) arrow.Record {
	typ := &arrow.DictionaryType{IndexType: arrow.PrimitiveTypes.Int8, ValueType: values.DataType()}
	return recordOf(array.NewDictionaryArray(typ, arrayOf(typ.IndexType, indices), values))
}

func TestDictionaryIsSentOnlyWhenItChanges(t *testing.T) {
	var records []arrow.Record
	for _, values := range []string{`[1, 2]`, `[1, 2]`, `[1.0000001, 2]`} {
		records = append(records, dictionaryRecord(arrayOf(arrow.PrimitiveTypes.Float64, values), `[0, 1]`))
	}
	encoder := must(NewEncoder(records[0].Schema()))
	for i, want := range []int{2, 1, 2} {
		if got := len(must(encoder.Encode(records[i]))); got != want {
			t.Errorf("batch %d took %d messages, want %d", i, got, want)
		}
	}
	roundTrip(t, records[0].Schema(), records)
}

func TestReadsDeltasAndCompression(t *testing.T) {
	records := []arrow.Record{
		dictionaryRecord(arrayOf(arrow.BinaryTypes.String, `["a"]`), `[0, null]`),
		dictionaryRecord(arrayOf(arrow.BinaryTypes.String, `["a", "b"]`), `[1, 0]`),
	}
	for _, option := range []ipc.Option{ipc.WithDictionaryDeltas(true), ipc.WithLZ4(), ipc.WithZstd()} {
		var stream bytes.Buffer
		w := ipc.NewWriter(&stream, ipc.WithSchema(records[0].Schema()), option)
		if err := errors.Join(w.Write(records[0]), w.Write(records[1]), w.Close()); err != nil {
			t.Fatal(err)
		}
		ipctest.Same(t, ipctest.Rows(read(t, stream.Bytes())...), ipctest.Rows(records...))

		plain := must(NewReader(&stream))
		plain.decoder.Plain = true
		for plain.Next() {
		}
		if !errors.Is(plain.Err(), ErrInvalid) {
			t.Errorf("a plain decoder said %v", plain.Err())
		}
	}
}

func TestSliceCarriesOnlyItsOwnValues(t *testing.T) {
	sample := ipctest.Sample(t, 2000)
	slice := sample.NewSlice(1001, 1011)
	if size, all := Size(slice), Size(sample); size > all/100 {
		t.Errorf("10 of 2000 rows measure %d of %d bytes", size, all)
	}
	messages := must(must(NewEncoder(slice.Schema())).Encode(slice))
	if body := messages[len(messages)-1].BodyLength; body < Size(slice)*9/10 || body > 2*Size(slice) {
		t.Errorf("a slice of %d bytes has a body of %d", Size(slice), body)
	}
}

func TestCut(t *testing.T) {
	const limit = 1000
	uneven := recordOf(arrayOf(arrow.BinaryTypes.String, `[`+strings.Repeat(`"a",`, 500)+`"`+strings.Repeat("b", 9000)+`","c"]`))
	nulls := recordOf(array.NewNull(2*MaxCutRows + 1))
	for _, record := range []arrow.Record{ipctest.Sample(t, 300), uneven, nulls} {
		var next int64
		for from, to := range Cut(record, limit) {
			size := Size(record.NewSlice(from, to))
			if from != next || to <= from || to-from > MaxCutRows || size > limit*9/8 && to-from > 1 {
				t.Fatalf("after %d came rows %d to %d, of %d bytes", next, from, to, size)
			}
			next = to
		}
		if next != record.NumRows() {
			t.Errorf("cut %d of %d rows", next, record.NumRows())
		}
	}
}
