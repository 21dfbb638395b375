package take

import (
	"math"
	"slices"
	"unsafe"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
)

// Integers returns a function that reads a row of an integer array, or of a
// dictionary's indexes, whose type is t.
func Integers(t arrow.DataType, data arrow.ArrayData) func(row int) int64 {
	switch t.ID() {
	case arrow.INT8:
		return integers[int8](data)
	case arrow.UINT8:
		return integers[uint8](data)
	case arrow.INT16:
		return integers[int16](data)
	case arrow.UINT16:
		return integers[uint16](data)
	case arrow.INT32:
		return integers[int32](data)
	case arrow.UINT32:
		return integers[uint32](data)
	}
	return integers[int64](data)
}

func integers[T int8 | uint8 | int16 | uint16 | int32 | uint32 | int64](data arrow.ArrayData) func(int) int64 {
	values := Buffer[T](data, 1)
	return func(row int) int64 { return int64(values[row]) }
}

// addIntegers appends values, none above most, as a buffer of integer type t.
func (g *Gatherer) addIntegers(p *parts, t arrow.DataType, values []int32, most int) error {
	width := t.(arrow.FixedWidthDataType).BitWidth()
	if width < 32 && most >= 1<<(width-1) && (arrow.IsSignedInteger(t.ID()) || most >= 1<<width) {
		return ErrTooLarge
	}
	switch width {
	case 8:
		convert(add[uint8](g, p, len(values)), values)
	case 16:
		convert(add[uint16](g, p, len(values)), values)
	case 32:
		convert(add[uint32](g, p, len(values)), values)
	default:
		convert(add[uint64](g, p, len(values)), values)
	}
	return nil
}

func convert[T uint8 | uint16 | uint32 | uint64](out []T, values []int32) {
	for i, value := range values {
		out[i] = T(value)
	}
}

// dictionary keeps a dictionary that all sources share. Otherwise it builds
// one of the values in use.
func (g *Gatherer) dictionary(p *parts, t *arrow.DictionaryType, sources []arrow.ArrayData, refs []Ref) (err error) {
	dictionaries := make([]arrow.ArrayData, len(sources))
	shared := len(sources) > 0
	for i, source := range sources {
		dictionaries[i] = source.Dictionary()
		shared = shared && dictionaries[i] == dictionaries[0]
	}
	if shared {
		p.dictionary = dictionaries[0]
		p.dictionary.Retain()
		return g.fixed(p, t.BitWidth()/8, sources, refs)
	}
	indexAt, lookups := make([]func(int) int64, len(sources)), make([]*lookup, len(sources))
	byDictionary, room := map[arrow.ArrayData]*lookup{}, lookupSlots*len(refs)
	for i, source := range sources {
		d := dictionaries[i]
		if byDictionary[d] == nil {
			slots := min(d.Len(), room)
			byDictionary[d], room = &lookup{Bytes(d), ValidityOf(d), make([]int32, slots), map[int32]int32{}}, room-slots
		}
		indexAt[i], lookups[i] = Integers(t.IndexType, source), byDictionary[d]
	}
	var entries []Ref
	byValue, codes := map[string]int32{}, make([]int32, len(refs))
	for i, ref := range refs {
		if !p.valid(i) {
			continue
		}
		l, row := lookups[ref.Source], int32(indexAt[ref.Source](int(ref.Row)))
		code, known := l.get(row)
		if !known {
			if code = int32(len(entries)); l.at != nil && !l.validity.Null(int(row)) {
				value := l.at(int(row))
				text := unsafe.String(unsafe.SliceData(value), len(value))
				if earlier, ok := byValue[text]; ok {
					code = earlier
				} else {
					byValue[text] = code
				}
			}
			if l.set(row, code); int(code) == len(entries) {
				entries = append(entries, Ref{ref.Source, row})
			}
		}
		codes[i] = code
	}
	if err := g.addIntegers(p, t.IndexType, codes, len(entries)-1); err != nil {
		return err
	}
	p.dictionary, err = g.data(t.ValueType, dictionaries, entries)
	return err
}

// lookupSlots is how many slots of lookups each gathered row may pay for.
const lookupSlots = 4

// A lookup remembers the new code of the entries of one dictionary. The first
// entries have a slot each, and a map holds the rest of a large dictionary.
type lookup struct {
	at       func(row int) []byte
	validity Validity
	// first holds a code plus one.
	first []int32
	rest  map[int32]int32
}

func (l *lookup) get(entry int32) (code int32, ok bool) {
	if int(entry) < len(l.first) {
		return l.first[entry] - 1, l.first[entry] > 0
	}
	code, ok = l.rest[entry]
	return code, ok
}

func (l *lookup) set(entry, code int32) {
	if int(entry) < len(l.first) {
		l.first[entry] = code + 1
	} else {
		l.rest[entry] = code
	}
}

// runFinder returns a function that gives the run that holds a row.
func runFinder(data arrow.ArrayData) func(row int) int32 {
	ends := data.Children()[0]
	endAt, first, runs := Integers(ends.DataType(), ends), data.Offset(), ends.Len()
	return func(row int) int32 {
		lo, hi := 0, runs
		for lo < hi {
			if mid := (lo + hi) / 2; endAt(mid) <= int64(first+row) {
				lo = mid + 1
			} else {
				hi = mid
			}
		}
		return int32(lo)
	}
}

func (g *Gatherer) runs(p *parts, t *arrow.RunEndEncodedType, sources []arrow.ArrayData, refs []Ref) error {
	finders := make([]func(int) int32, len(sources))
	for i, source := range sources {
		finders[i] = runFinder(source)
	}
	var values []Ref
	var ends []int32
	for i, ref := range refs {
		if ref.Source >= 0 {
			ref.Row = finders[ref.Source](int(ref.Row))
		}
		if i == 0 || ref != values[len(values)-1] {
			values, ends = append(values, ref), append(ends, 0)
		}
		ends[len(ends)-1] = int32(i + 1)
	}
	endParts := parts{buffers: make([]*memory.Buffer, 1, 2)}
	defer endParts.release()
	if err := g.addIntegers(&endParts, t.RunEnds(), ends, len(refs)); err != nil {
		return err
	}
	p.children = append(p.children, array.NewData(t.RunEnds(), len(ends), endParts.buffers, nil, 0, 0))
	return g.child(p, t.Encoded(), 1, sources, values)
}

// Plain returns the type of the values behind any dictionary, run-end
// encoding or extension.
func Plain(t arrow.DataType) arrow.DataType {
	switch t := Storage(t).(type) {
	case *arrow.DictionaryType:
		return Plain(t.ValueType)
	case *arrow.RunEndEncodedType:
		return Plain(t.Encoded())
	default:
		return t
	}
}

// Decode returns the values of data laid out as its Plain type. The caller
// releases the result.
func Decode(mem memory.Allocator, data arrow.ArrayData) (arrow.ArrayData, error) {
	var values arrow.ArrayData
	var refs []Ref
	switch t := Storage(data.DataType()).(type) {
	case *arrow.DictionaryType:
		values, refs = data.Dictionary(), slices.Repeat([]Ref{Null}, data.Len())
		indexAt, validity := Integers(t.IndexType, data), ValidityOf(data)
		for i := range refs {
			if !validity.Null(i) {
				refs[i] = Ref{Row: int32(indexAt(i))}
			}
		}
	case *arrow.RunEndEncodedType:
		values, refs = data.Children()[1], make([]Ref, data.Len())
		find := runFinder(data)
		for i := range refs {
			refs[i].Row = find(i)
		}
	default:
		data.Retain()
		return data, nil
	}
	decoded, err := NewGatherer(mem, math.MaxInt64).data(values.DataType(), []arrow.ArrayData{values}, refs)
	if err != nil {
		return nil, err
	}
	defer decoded.Release()
	return Decode(mem, decoded)
}
