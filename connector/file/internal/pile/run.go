package pile

// A run is a file of blocks, and then an index with an entry for each. A block is compressed with
// S2. It holds a count of spans, the spans, and Arrow IPC messages with its dictionaries and its rows.
// Numbers are little-endian. The version of the state that lists a run also covers this format.

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/klauspost/compress/s2"

	"github.com/braid-fabric/braid/connector/file/internal/partial"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// A Run is what a checkpoint holds of a run.
type Run struct {
	ID int64 `json:"id"`
	// Level counts the merges that made it.
	Level int `json:"level,omitzero"`
	// Live counts those of its rows that have not been dropped.
	Rows    int64          `json:"rows"`
	Live    int64          `json:"live"`
	IndexAt int64          `json:"index-at"`
	Index   partial.Prefix `json:"index"`
}

type run struct {
	Run
	index []entry
	// last is the block that was read last, or nil.
	last *block
}

type entry struct {
	First, Last Key
	At          int64
	Data        partial.Prefix
}

type block struct {
	source
	at int64
	// keys are those of its groups, and ends has the row after each.
	keys []Key
	ends []int
}

func sumOf(data []byte) partial.Prefix {
	return partial.Prefix{Size: int64(len(data)), Sum: crc32.Checksum(data, castagnoli)}
}

// writeRun writes the rows that fill adds, in the order of their keys.
func (p *Pile) writeRun(level int, fill func(*batcher) error) (*run, error) {
	file, err := p.create()
	if err != nil {
		return nil, p.describe(err)
	}
	defer file.Close()
	r := &run{Run: Run{ID: p.lastID, Level: level}}
	var plain, packed []byte
	b := newBatcher(p.schema, p.blockBytes, func(record arrow.Record, spans []span) (err error) {
		if plain, err = appendBlock(plain[:0], record, spans); err != nil {
			return err
		}
		packed = s2.Encode(packed[:cap(packed)], plain)
		r.index = append(r.index, entry{spans[0].Key, spans[len(spans)-1].Key, file.Written().Size, sumOf(packed)})
		r.Rows += record.NumRows()
		_, err = file.Write(packed)
		return p.describe(err)
	})
	if err = fill(b); err == nil {
		err = b.flush()
	}
	if err != nil {
		return nil, err
	}
	index, _ := binary.Append(nil, binary.LittleEndian, r.index) // Entries have a fixed size.
	r.Live, r.IndexAt, r.Index = r.Rows, file.Written().Size, sumOf(index)
	if _, err = file.Write(index); err == nil && p.durable {
		err = file.Sync()
	}
	return r, p.describe(err)
}

func appendBlock(out []byte, record arrow.Record, spans []span) ([]byte, error) {
	encoder, err := arrowipc.NewEncoder(record.Schema())
	if err != nil {
		return nil, err
	}
	defer encoder.Release()
	messages, err := encoder.Encode(record)
	out = binary.LittleEndian.AppendUint64(out, uint64(len(spans)))
	for _, s := range spans {
		out = binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(out, uint64(s.Key)), uint64(s.Rows))
	}
	for _, message := range messages {
		for _, piece := range message.AppendTo(nil) {
			out = append(out, piece...)
		}
	}
	return out, err
}

// readRun adds a group's rows in a run to a batcher, and counts them.
func (p *Pile) readRun(r *run, key Key, b *batcher) (rows int64, _ error) {
	first, _ := slices.BinarySearchFunc(r.index, key, func(e entry, key Key) int { return cmp.Compare(e.Last, key) })
	for _, e := range r.index[first:] {
		if e.First > key {
			break
		}
		block, err := p.block(r, e)
		if err != nil {
			return 0, err
		}
		if i, found := slices.BinarySearch(block.keys, key); found {
			from := 0
			if i > 0 {
				from = block.ends[i-1]
			}
			if err := b.addRange(key, block.source, from, block.ends[i]); err != nil {
				return 0, err
			}
			rows += int64(block.ends[i] - from)
		}
	}
	return rows, nil
}

func (p *Pile) block(r *run, e entry) (*block, error) {
	if r.last != nil && r.last.at == e.At {
		return r.last, nil
	}
	packed, err := p.read(r.ID, e.At, e.Data)
	if err != nil {
		return nil, err
	}
	plain, err := s2.Decode(nil, packed)
	if err != nil {
		return nil, err
	}
	b, at, end := &block{at: e.At}, 8, 0
	for range binary.LittleEndian.Uint64(plain) {
		end += int(binary.LittleEndian.Uint64(plain[at+8:]))
		b.keys, b.ends = append(b.keys, Key(binary.LittleEndian.Uint64(plain[at:]))), append(b.ends, end)
		at += 16
	}
	var record arrow.Record // It lies in memory that the collector frees.
	for buffer := memory.NewBufferBytes(plain); record == nil; {
		if record, at, err = p.decoder.Next(buffer, at); err != nil {
			return nil, err
		}
	}
	if b.source = newSource(record); r.last != nil {
		r.last = b
	} else if p.cached < cachedBlocks {
		r.last, p.cached = b, p.cached+1
	}
	return b, nil
}

// read returns a part of a run, which it has checked.
func (p *Pile) read(id, at int64, want partial.Prefix) ([]byte, error) {
	file, err := p.fsys.Open(p.path(id), os.O_RDONLY, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, &partial.DamageError{Path: p.path(id), Fault: "is missing"}
	} else if err != nil {
		return nil, p.describe(err)
	}
	defer file.Close()
	data := make([]byte, want.Size)
	n, err := file.ReadAt(data, at)
	switch {
	case err != nil && !errors.Is(err, io.EOF):
		return nil, p.describe(err)
	case sumOf(data[:n]) != want:
		return nil, &partial.DamageError{Path: p.path(id), Fault: fmt.Sprintf("has been changed or damaged at byte %d", at)}
	}
	return data, nil
}

// loadRun reads the index of a run that an earlier process wrote. Each block is checked when it is read.
func (p *Pile) loadRun(saved Run) (*run, error) {
	index, err := p.read(saved.ID, saved.IndexAt, saved.Index)
	if err != nil {
		return nil, err
	}
	r := &run{Run: saved, index: make([]entry, len(index)/binary.Size(entry{}))}
	_, err = binary.Decode(index, binary.LittleEndian, r.index)
	return r, err
}
