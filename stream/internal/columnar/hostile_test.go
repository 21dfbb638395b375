package columnar

import (
	"errors"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc/ipctest"
)

// A session is the frames of a short stream. The last one is there to be spoilt.
type session struct {
	schema *arrow.Schema
	frames []packedRows
}

type packedRows struct {
	frame      []byte
	rows, size int64
}

const smallBudget = 16 << 10

// sessions between them use every layout and every stage.
func sessions(t testing.TB) (all []session) {
	r := rand.New(rand.NewPCG(1, 2))
	add := func(record arrow.Record, batches int64) {
		c, s := newChannel(t, record.Schema(), smallBudget), session{schema: record.Schema()}
		for _, batch := range ipctest.Slices([]arrow.Record{record}, record.NumRows()/batches) {
			frame, size := c.pack(batch)
			s.frames = append(s.frames, packedRows{frame, batch.NumRows(), size})
		}
		all = append(all, s)
	}
	add(ipctest.Sample(t, 4), 2)
	add(ipctest.Sample(t, 200), 1)
	add(recordOf(joined(r, 3*2500, 0.01)...), 3)
	for _, typ := range []arrow.DataType{
		arrow.PrimitiveTypes.Int64, arrow.PrimitiveTypes.Float64, arrow.PrimitiveTypes.Float32, &arrow.Decimal128Type{Precision: 38},
		&arrow.FixedSizeBinaryType{ByteWidth: 5}, arrow.BinaryTypes.String, arrow.BinaryTypes.StringView,
	} {
		n := pick(r, 200, 200, 2400)
		add(recordOf(generate(4, func(int) arrow.Array { return randomArray(r, typ, n) })...), 2)
	}
	return all
}

// play decodes a session with another last frame, and reports whether that was accepted.
func (s session) play(t *testing.T, shared *Memory, last packedRows) bool {
	d := NewDecoder(s.schema, smallBudget, shared)
	defer d.Release()
	for _, f := range s.frames[:len(s.frames)-1] {
		record, err := d.Decode(f.frame, f.rows, f.size)
		if err != nil {
			t.Fatal(err)
		}
		record.Release()
	}
	record, err := d.Decode(last.frame, last.rows, last.size)
	if _, crashed := errors.AsType[runtime.Error](err); crashed || err != nil && !errors.Is(err, ErrCorrupt) {
		t.Fatalf("a check is missing: %v", err)
	} else if err != nil {
		return false
	}
	defer record.Release()
	if err := arrowipc.Validate(record); err != nil || record.NumRows() != last.rows {
		t.Fatalf("it has accepted %d rows: %v", record.NumRows(), err)
	}
	var held int64
	for _, column := range record.Columns() {
		held += bufferBytes(column.Data())
	}
	if held > last.size {
		t.Fatalf("the record takes %d bytes of %d", held, last.size)
	}
	checkBudget(t, d)
	return true
}

func bufferBytes(data arrow.ArrayData) (size int64) {
	for _, buffer := range data.Buffers() {
		if buffer != nil {
			size += int64(buffer.Len())
		}
	}
	for _, child := range data.Children() {
		size += bufferBytes(child)
	}
	return size
}

func FuzzDecoder(f *testing.F) {
	all := sessions(f)
	for i, s := range all {
		last := s.frames[len(s.frames)-1]
		f.Add(uint8(i), last.frame, uint16(last.rows), uint32(last.size))
	}
	var shared Memory
	f.Fuzz(func(t *testing.T, session uint8, frame []byte, rows uint16, size uint32) {
		all[int(session)%len(all)].play(t, &shared, packedRows{frame, int64(rows), int64(size)})
	})
}

func TestSpoiltFramesAreRefusedOrSafe(t *testing.T) {
	tries := 300
	if testing.Short() {
		tries = 20
	}
	r := rand.New(rand.NewPCG(3, 4))
	var shared Memory
	for i, s := range sessions(t) {
		good := s.frames[len(s.frames)-1]
		if !s.play(t, &shared, good) {
			t.Fatalf("session %d is refused as it is", i)
		}
		for _, frame := range [][]byte{good.frame[:len(good.frame)-1], append(slices.Clone(good.frame), 0)} {
			if s.play(t, &shared, packedRows{frame, good.rows, good.size}) {
				t.Errorf("session %d: a frame of %d bytes passes as one of %d", i, len(frame), len(good.frame))
			}
		}
		for range tries {
			bad := packedRows{slices.Clone(good.frame), good.rows, good.size}
			at := r.IntN(min(len(bad.frame), pick(r, 40, len(bad.frame))))
			bad.frame[at] = pick(r, 0, 1, 0xff, bad.frame[at]+1, byte(r.Uint32()))
			s.play(t, &shared, bad)
		}
	}
}

func TestBadFramesAreExplained(t *testing.T) {
	record := recordOf(ints(1000, func(int) int64 { return 7 }))
	constant, size := newChannel(t, record.Schema(), roomy).pack(record)
	for want, f := range map[string]packedRows{
		"version 2 of the format":         {append([]byte{2}, constant[1:]...), 1000, size},
		"has not begun":                   {append([]byte{0}, constant[1:]...), 1000, size},
		"more bytes than it declares":     {constant, 1 << 30, size},
		"1000 rows in 16777217 bytes":     {constant, 1000, MaxSize + 1},
		`column "c0": it is cut short`:    {[]byte{version, 0, 0}, 1000, size},
		"relations conflict":              {[]byte{version, 1, 0, 0}, 1000, MaxSize},
		"column 1 cannot be part of a re": {[]byte{version, 1, 0, 1}, 1000, MaxSize},
	} {
		_, err := NewDecoder(record.Schema(), roomy, new(Memory)).Decode(f.frame, f.rows, f.size)
		if !errors.Is(err, ErrCorrupt) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

// A few bytes on the wire can stand for megabytes of dictionary. A source that
// ignores the limit on those must not be able to pile them up.
func TestArrowDictionariesCannotPileUp(t *testing.T) {
	const columns, each = 8, 12 << 20
	none := encoded(nil, ints(0, nil))
	large := encoded(nil, ints(each/8, func(int) int64 { return 0 }))
	c := newChannel(t, recordOf(slices.Repeat([]arrow.Array{none}, columns)...).Schema(), roomy)
	with := func(n int) arrow.Record {
		return recordOf(slices.Concat(slices.Repeat([]arrow.Array{large}, n), slices.Repeat([]arrow.Array{none}, columns-n))...)
	}
	const fit = maxHeld / each
	for n := range fit + 1 {
		if got := c.cross(with(n)); n > 0 && got.Column(n-1).(*array.Dictionary).Dictionary().Len() != each/8 {
			t.Fatal("a dictionary is missing")
		}
	}
	if _, _, err := c.Encode(with(fit+1), 0, 0, slow); !errors.Is(err, ErrTooLarge) {
		t.Fatalf("the encoder: %v", err)
	}
	c.tree.shared[0].current.size = 0
	frame, size := c.pack(with(fit + 1))
	if _, err := c.decoder.Decode(frame, 0, size); err == nil || !strings.Contains(err.Error(), "over the limit") {
		t.Errorf("the decoder: %v", err)
	}
}
