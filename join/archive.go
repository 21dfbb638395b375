package join

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/arrow/keys"
)

// An archive either writes a snapshot or reads one. Its methods take pointers,
// and copy one way or the other. So one function describes a piece of state for
// both directions, and the two cannot disagree.
//
// Numbers are zigzag varints, and rows are Arrow IPC messages. As in encoding/gob,
// an error is a panic, which run turns back into an error.
type archive struct {
	out io.Writer // One of the two is nil.
	in  io.Reader
	// The buffer has been filled or read up to at. Bytes enter the sum as they leave it.
	buffer []byte
	at     int
	sum    uint32

	streams map[*feed]*recordStream
	ids     map[*batch]int // Counted from 1.
	last    *batch         // Rows mostly follow others of their batch, which saves looking up its id.
	lastID  int
	loaded  []*batch // Those ids' batches, of which the archive holds a reference.
}

const archiveBuffer = 64 << 10

type archiveError struct{ error }

var (
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
	errDamaged = errors.New("it is damaged")
)

func (a *archive) loading() bool { return a.in != nil }

// run copies a whole snapshot, and then its checksum.
func (a *archive) run(content func()) (err error) {
	a.streams, a.ids = map[*feed]*recordStream{}, map[*batch]int{}
	if a.buffer = make([]byte, archiveBuffer); a.loading() {
		a.buffer = a.buffer[:0]
	}
	defer func() {
		releaseAll(a.loaded)
		for _, stream := range a.streams {
			stream.close()
		}
		switch cause := recover().(type) {
		case nil:
		case archiveError:
			err = cause.error
		default:
			panic(cause)
		}
	}()
	content()
	want := crc32.Update(a.sum, castagnoli, a.buffer[:a.at])
	got := binary.LittleEndian.AppendUint32(nil, want)
	a.raw(got)
	if a.expect(binary.LittleEndian.Uint32(got) == want); !a.loading() {
		a.check(a.turn())
	}
	return nil
}

func (a *archive) check(err error) {
	if err == io.EOF { //nolint:errorlint // Readers do not wrap it.
		err = io.ErrUnexpectedEOF
	}
	if err != nil {
		panic(archiveError{err})
	}
}

func (a *archive) expect(sound bool) {
	if !sound {
		a.check(errDamaged)
	}
}

// turn writes out the buffer, or refills it once all of it has been read.
func (a *archive) turn() (err error) {
	a.sum = crc32.Update(a.sum, castagnoli, a.buffer[:a.at])
	if a.loading() {
		var n int
		n, err = io.ReadAtLeast(a.in, a.buffer[:archiveBuffer], 1)
		a.buffer = a.buffer[:n]
	} else {
		_, err = a.out.Write(a.buffer[:a.at])
	}
	a.at = 0
	return err
}

func (a *archive) Read(p []byte) (int, error) {
	if a.at == len(a.buffer) {
		if err := a.turn(); err != nil {
			return 0, err
		}
	}
	n := copy(p, a.buffer[a.at:])
	a.at += n
	return n, nil
}

// raw copies bytes whose number both directions know.
func (a *archive) raw(p []byte) {
	for len(p) > 0 {
		if a.at == len(a.buffer) {
			a.check(a.turn())
		}
		var n int
		if a.loading() {
			n = copy(p, a.buffer[a.at:])
		} else {
			n = copy(a.buffer[a.at:], p)
		}
		a.at, p = a.at+n, p[n:]
	}
}

func (a *archive) octet(value *byte) {
	if a.at == len(a.buffer) {
		a.check(a.turn())
	}
	if a.loading() {
		*value = a.buffer[a.at]
	} else {
		a.buffer[a.at] = *value
	}
	a.at++
}

func (a *archive) ReadByte() (value byte, _ error) {
	a.octet(&value)
	return value, nil
}

func number[T ~int | ~int32 | ~int64 | ~uint64](a *archive, values ...*T) {
	for _, value := range values {
		if a.loading() {
			read, err := binary.ReadVarint(a)
			a.expect(err == nil)
			*value = T(read)
			continue
		}
		if len(a.buffer)-a.at < binary.MaxVarintLen64 {
			a.check(a.turn())
		}
		a.at += binary.PutVarint(a.buffer[a.at:], int64(*value))
	}
}

// index copies a number from 0 up to, and not including, limit.
func (a *archive) index(i, limit int) int {
	number(a, &i)
	a.expect(0 <= i && i < limit)
	return i
}

func (a *archive) flag(values ...*bool) {
	for _, value := range values {
		octet := byte(count(*value))
		if a.octet(&octet); a.loading() {
			*value = octet != 0
		}
	}
}

// present copies whether an optional piece follows.
func (a *archive) present(is bool) bool {
	a.flag(&is)
	return is
}

// list returns the items that it was given or has loaded. A loaded list grows
// item by item, so a damaged length takes no more memory than the snapshot has.
func list[T any](a *archive, items []T, each func(*T)) []T {
	n := len(items)
	if number(a, &n); a.loading() {
		items = nil
	}
	for i := range n {
		if a.loading() {
			items = extended(items, n)
		}
		each(&items[i])
	}
	return items
}

// extended adds an item to a list that is said to have n.
func extended[T any](items []T, n int) []T {
	if len(items) == cap(items) {
		items = slices.Grow(items, min(n-len(items), 7*len(items)+1))
	}
	return items[:len(items)+1]
}

func (a *archive) octets(values []byte) []byte { return list(a, values, a.octet) }

func (a *archive) text(s string) string { return string(a.octets([]byte(s))) }

func (a *archive) key(c *keys.Column) {
	if saved := a.octets(c.Save()); a.loading() {
		a.check(c.Load(saved))
	}
}

// A recordStream is records of one schema, which share their dictionaries.
// Several streams may take turns in an archive.
type recordStream struct {
	encoder *arrowipc.Encoder
	reader  *arrowipc.Reader
}

func (s *recordStream) close() {
	if s.encoder != nil {
		s.encoder.Release()
	}
	if s.reader != nil {
		s.reader.Release()
	}
}

// record returns the record that it was given, or one that is valid until the stream's next.
func (a *archive) record(s *recordStream, record arrow.Record) arrow.Record {
	var err error
	if !a.loading() {
		var pieces [][]byte
		if s.encoder == nil {
			s.encoder, err = arrowipc.NewEncoder(record.Schema())
			a.check(err)
			pieces = arrowipc.Message{Metadata: s.encoder.Schema()}.AppendTo(pieces)
		}
		messages, err := s.encoder.Encode(record)
		a.check(err)
		for _, m := range messages {
			pieces = m.AppendTo(pieces)
		}
		for _, piece := range pieces {
			a.raw(piece)
		}
		return record
	}
	if s.reader == nil {
		s.reader, err = arrowipc.NewReader(a)
		a.check(err)
	}
	more := s.reader.Next()
	a.check(s.reader.Err())
	a.expect(more && s.reader.Record().NumRows() > 0)
	return s.reader.Record()
}

// batch copies a batch of an input the first time that it is met, and after that only
// its id. It returns the batch, which may be nil, without a reference for the caller.
func (a *archive) batch(f *feed, b *batch) *batch {
	known := len(a.ids) + len(a.loaded)
	if b != a.last {
		if a.last, a.lastID = b, a.ids[b]; b != nil && a.lastID == 0 {
			a.lastID, a.ids[b] = known+1, known+1
		}
	}
	id := a.index(a.lastID, known+2)
	if id > known {
		a.content(f, b)
	}
	if a.loading() && id > 0 {
		return a.loaded[id-1]
	}
	return b
}

// content copies the rows of a batch. Their keys are encoded afresh.
func (a *archive) content(f *feed, b *batch) {
	if a.loading() {
		b = new(batch)
	}
	a.flag(&b.mark)
	number(a, &b.follows)
	if a.streams[f] == nil {
		a.streams[f] = new(recordStream)
	}
	stream := a.streams[f]
	if b.mark {
		stream = new(recordStream)
		defer stream.close()
	}
	if !a.loading() {
		record, err := f.allColumns(b)
		a.check(err)
		defer record.Release()
		a.record(stream, record)
		return
	}
	record := a.record(stream, nil)
	var err error
	if b.mark {
		b, err = f.prepareMark(record)
	} else if err = arrowipc.Conforms(record, f.schema); err == nil {
		b, err = f.prepare(record, b.follows)
	}
	a.check(err)
	a.expect(b != nil)
	a.loaded = append(a.loaded, b)
}

// batches is batch for a list that holds references.
func (a *archive) batches(f *feed, batches []*batch) []*batch {
	batches = list(a, batches, func(b **batch) {
		*b = a.batch(f, *b)
		a.expect(*b != nil)
	})
	for _, b := range batches {
		if a.loading() {
			b.retain()
		}
	}
	return batches
}

// row is batch for a row, which is not that of a watermark.
func (a *archive) row(f *feed, at *rowAt) {
	at.b = a.batch(f, at.b)
	a.expect(at.b != nil && !at.b.mark)
	at.row = int32(a.index(int(at.row), at.b.rows))
}

// segment is row for a run of rows.
func (a *archive) segment(f *feed, rows *segment) {
	first := rowAt{rows.b, int32(rows.from)}
	a.row(f, &first)
	*rows = segment{first.b, int(first.row), a.index(rows.to, first.b.rows+1)}
	a.expect(rows.from < rows.to)
}
