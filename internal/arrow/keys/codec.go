package keys

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/take"
)

const nullWord = math.MaxInt64

var errBatchTooLarge = errors.New("the keys of one batch pass 2 GiB; use smaller batches")

// A Codec makes Columns that compare with each other, from inputs whose key
// types may differ. It is safe for concurrent use.
type Codec struct {
	mem     memory.Allocator
	domains []domain
}

// NewCodec takes, for each field of the key, that field's column in every input.
func NewCodec(mem memory.Allocator, fields [][]Source) (*Codec, error) {
	c := &Codec{mem: mem}
	for _, sources := range fields {
		d, err := domainOf(sources)
		if err != nil {
			return nil, err
		}
		c.domains = append(c.domains, d)
	}
	return c, nil
}

// IsTime reports whether the key is a single timestamp or date.
func (c *Codec) IsTime() bool {
	return len(c.domains) == 1 && (c.domains[0].class == classZoned || c.domains[0].class == classLocal)
}

// HasDistance reports whether a Clock can measure along the first field.
func (c *Codec) HasDistance() bool {
	return c.domains[0].class != classText && c.domains[0].class != classBool
}

// Encode returns the keys of a batch. Given only the leading fields, it
// returns keys that come before all that start with them.
func (c *Codec) Encode(fields []arrow.ArrayData, scratch *Scratch) (*Column, error) {
	parts, forParts := make([]*Column, len(fields)), scratch
	if len(c.domains) > 1 && scratch != nil {
		forParts = &Scratch{Get: scratch.Get}
		defer forParts.Release()
	}
	for f, data := range fields {
		part, err := c.domains[f].encode(c.mem, data, forParts)
		if outside := (*RangeError)(nil); errors.As(err, &outside) {
			outside.Field = f
		}
		if err != nil {
			return nil, err
		}
		parts[f] = part
	}
	if len(c.domains) == 1 {
		return parts[0], nil
	}
	return c.concatenate(parts, scratch)
}

func (d domain) open(mem memory.Allocator, data arrow.ArrayData) (values, error) {
	if t, err := traitsOf(data.DataType()); err != nil || !d.holds(t) {
		return values{}, fmt.Errorf("%w: a value of type %s does not fit its column", ErrType, data.DataType())
	}
	return open(mem, data)
}

func (d domain) encode(mem memory.Allocator, data arrow.ArrayData, scratch *Scratch) (*Column, error) {
	v, err := d.open(mem, data)
	if err != nil {
		return nil, err
	}
	defer v.release()
	v.scratch, v.asWritten = scratch, d.float32 && d.float64
	c := &Column{Null: v.null}
	switch {
	case d.class == classText:
		err = c.setText(&v)
	case d.float && d.wide: // A float64 cannot tell all 64-bit integers apart.
		at := v.floats()
		err = c.setLong(&v, func(out []byte, row int) ([]byte, error) {
			nearest, rest := at(row)
			return binary.BigEndian.AppendUint16(appendWord(out, floatWord(nearest)), uint16(rest)^0x8000), nil
		})
	case d.float:
		at := v.floats()
		c.Words = Make[int64](scratch, v.len())
		for i := range c.Words {
			f, _ := at(i)
			c.Words[i] = floatWord(f)
		}
	case d.decimal || d.unsigned64 && d.signed:
		at := v.wides()
		err = c.setLong(&v, func(out []byte, row int) ([]byte, error) {
			w := at(row)
			if !w.shift(d.scale - v.scale) {
				return nil, &RangeError{Row: row, Domain: d.String()}
			}
			return w.appendOrdered(out), nil
		})
	case d.unsigned64:
		c.Words = v.integers()
		for i := range c.Words {
			c.Words[i] ^= math.MinInt64
		}
	default:
		if c.Words, c.sharesWords = v.inPlace(d.tick); !c.sharesWords {
			c.Words, err = d.ticks(&v)
		}
	}
	if err != nil {
		return nil, err
	}
	for i, null := range c.Null {
		if null {
			c.Words[i] = nullWord
		}
	}
	return c, nil
}

// farWords is how many words at each end of the axis also stand for the times beyond it,
// one for each second. In nanoseconds they are the last 18 minutes that can be counted, in 2262.
const farWords = 1 << 40

// ticks returns integers as they are, and times in the domain's unit. A time that the
// unit cannot reach, such as the year 9999 in nanoseconds, keeps only its place in the order.
func (d domain) ticks(v *values) ([]int64, error) {
	words := v.integers()
	if v.tick <= d.tick {
		return words, nil
	}
	factor := v.tick / d.tick
	least, most := math.MinInt64/factor, math.MaxInt64/factor
	perSecond, seconds := max(nanosPerSecond/v.tick, 1), max(v.tick/nanosPerSecond, 1)
	for i, word := range words {
		var beyond int64
		switch {
		case least <= word && word <= most || v.isNull(i):
			words[i] = word * factor
		case word > most:
			beyond = (word - most) / perSecond * seconds
			words[i] = math.MaxInt64 - farWords + 1 + beyond
		default:
			beyond = (least - word) / perSecond * seconds
			words[i] = math.MinInt64 + farWords - 1 - beyond
		}
		if beyond >= farWords-1 {
			return nil, &RangeError{Row: i, Domain: d.String()}
		}
	}
	return words, nil
}

func (c *Column) setText(v *values) error {
	if id := v.id(); v.borrowed && v.len() > 0 && (id == arrow.STRING || id == arrow.BINARY) {
		c.ends, c.sharesLong = take.Buffer[int32](v.data, 1)[:v.len()+1], true
		if text := v.data.Buffers()[2]; text != nil {
			c.long = text.Bytes()
		}
		c.setPrefixes(v.scratch)
		return nil
	}
	at := take.Bytes(v.data)
	return c.setLong(v, func(out []byte, row int) ([]byte, error) { return append(out, at(row)...), nil })
}

func (c *Column) setLong(v *values, appendRow func(out []byte, row int) ([]byte, error)) (err error) {
	c.ends, c.long = make([]int32, v.len()+1), make([]byte, 0, 12*v.len())
	for i := range v.len() {
		if !v.isNull(i) {
			if c.long, err = appendRow(c.long, i); err != nil {
				return err
			}
		}
		if len(c.long) > math.MaxInt32 {
			return errBatchTooLarge
		}
		c.ends[i+1] = int32(len(c.long))
	}
	c.setPrefixes(v.scratch)
	return nil
}

// setPrefixes makes each word of the first eight bytes of its long key.
func (c *Column) setPrefixes(scratch *Scratch) {
	c.Words = Make[int64](scratch, len(c.ends)-1)
	words, ends, long := c.Words, c.ends, c.long
	for i := range words {
		rest, size := long[ends[i]:], uint(ends[i+1]-ends[i])
		var prefix uint64
		if len(rest) >= 8 {
			prefix = binary.BigEndian.Uint64(rest)
		} else {
			var padded [8]byte
			copy(padded[:], rest)
			prefix = binary.BigEndian.Uint64(padded[:])
		}
		words[i] = int64(prefix&^(math.MaxUint64>>(8*size))) ^ math.MinInt64
	}
}

func appendWord(out []byte, word int64) []byte {
	return binary.BigEndian.AppendUint64(out, uint64(word^math.MinInt64))
}

// concatenate joins fields into keys that sort bytewise as the fields do in turn.
func (c *Codec) concatenate(parts []*Column, scratch *Scratch) (*Column, error) {
	rows, size := parts[0].Len(), int64(0)
	out := &Column{ends: make([]int32, rows+1), composite: true}
	for _, part := range parts {
		if size += 9 * int64(rows); part.ends != nil {
			size += int64(part.ends[rows]-part.ends[0]) - 6*int64(rows)
		}
		if part.Null != nil && out.Null == nil {
			out.Null = make([]bool, rows)
		}
	}
	long := make([]byte, 0, size)
	for i := range rows {
		for f, part := range parts {
			switch {
			case part.IsNull(i):
				long, out.Null[i] = append(long, 1), true
			case part.ends == nil:
				long = appendWord(append(long, 0), part.Words[i])
			case c.domains[f].class == classText:
				long = appendTerminated(append(long, 0), part.Long(i))
			default:
				long = append(append(long, 0), part.Long(i)...)
			}
		}
		if len(long) > math.MaxInt32 {
			return nil, errBatchTooLarge
		}
		out.ends[i+1] = int32(len(long))
	}
	out.long = long
	out.setPrefixes(scratch)
	return out, nil
}

// appendTerminated ends text with two zeros, and follows each zero in it with 0xff.
func appendTerminated(out, text []byte) []byte {
	for {
		zero := bytes.IndexByte(text, 0)
		if zero < 0 {
			return append(append(out, text...), 0, 0)
		}
		out, text = append(append(out, text[:zero+1]...), 0xff), text[zero+1:]
	}
}
