package cell

import (
	"bytes"
	"fmt"
	"math"
	"math/big"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/decimal128"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"golang.org/x/text/width"

	"github.com/braid-fabric/braid/internal/text/suggest"
)

// Bits is a bitmap that grows.
type Bits struct {
	bytes      []byte
	Len, Unset int
}

// Append adds one bit.
func (b *Bits) Append(set bool) {
	if b.Len&7 == 0 {
		b.bytes = append(b.bytes, 0)
	}
	if set {
		b.bytes[b.Len>>3] |= 1 << (b.Len & 7)
	} else {
		b.Unset++
	}
	b.Len++
}

func (b *Bits) appendSet(n int) {
	for ; n > 0 && b.Len&7 != 0; n-- {
		b.Append(true)
	}
	bytes := b.bytes
	for range n / 8 {
		bytes = append(bytes, 0xff)
	}
	b.bytes, b.Len = bytes, b.Len+n&^7
	for range n % 8 {
		b.Append(true)
	}
}

// Validity returns the bits as a validity buffer, which is nil if all are set.
func (b *Bits) Validity() *memory.Buffer {
	if b.Unset == 0 {
		return nil
	}
	return memory.NewBufferBytes(b.bytes)
}

// Builder reads cells into one array.
type Builder struct {
	plan    *Plan
	id      arrow.Type
	valid   Bits
	bools   Bits
	words   []uint64 // one for each int, float or timestamp, two for each decimal
	offsets []int32  // of text; or days, for dates
	text    []byte
	lent    []*memory.Buffer

	// DeferFolds makes a time that its zone's clocks show twice no error. It is
	// read as the earlier instant and listed in Folds, for a [Clock] to settle.
	DeferFolds bool
	Folds      []Fold
}

// NewBuilder returns a builder on the Go heap, with room for so many rows and bytes of text.
func NewBuilder(p *Plan, rows, textBytes int) *Builder {
	return NewBuilderFrom(func(n int) *memory.Buffer { return memory.NewBufferBytes(make([]byte, n)) }, p, rows, textBytes)
}

// NewBuilderFrom is NewBuilder with a source of buffers, which may hold anything.
func NewBuilderFrom(buffer func(n int) *memory.Buffer, p *Plan, rows, textBytes int) *Builder {
	b := &Builder{plan: p, id: p.Type.ID()}
	b.valid.bytes = make([]byte, 0, rows/8+1)
	borrow := func(n int) []byte {
		lent := buffer(n)
		b.lent = append(b.lent, lent)
		return lent.Bytes()[:n:n]
	}
	switch b.id {
	case arrow.STRING:
		b.offsets, b.text = append(arrow.Int32Traits.CastFromBytes(borrow(4*rows + 4))[:0], 0), borrow(textBytes)[:0]
	case arrow.DATE32:
		b.offsets = arrow.Int32Traits.CastFromBytes(borrow(4 * rows))[:0]
	case arrow.INT64, arrow.FLOAT64, arrow.TIMESTAMP, arrow.TIME64:
		b.words = arrow.Uint64Traits.CastFromBytes(borrow(8 * rows))[:0]
	case arrow.DECIMAL128:
		b.words = arrow.Uint64Traits.CastFromBytes(borrow(16 * rows))[:0]
	}
	return b
}

// AppendNull adds a null.
func (b *Builder) AppendNull() {
	b.valid.Append(false)
	switch b.id {
	case arrow.NULL:
	case arrow.STRING:
		b.offsets = append(b.offsets, int32(len(b.text)))
	case arrow.DATE32:
		b.offsets = append(b.offsets, 0)
	case arrow.BOOL:
		b.bools.Append(false)
	case arrow.DECIMAL128:
		b.words = append(b.words, 0, 0)
	default:
		b.words = append(b.words, 0)
	}
}

// Append adds a cell. In a text column, a literal cell is never null.
func (b *Builder) Append(v []byte, literal bool) error {
	if b.appendSimple([][]byte{v}) == 1 {
		return nil
	}
	return b.appendOther(v, literal)
}

// AppendAll adds cells as Append does, and returns how many came before an error.
func (b *Builder) AppendAll(cells [][]byte, literal []bool) (int, error) {
	for i := 0; i < len(cells); i++ {
		if i += b.appendSimple(cells[i:]); i < len(cells) {
			if err := b.appendOther(cells[i], literal[i]); err != nil {
				return i, err
			}
		}
	}
	return len(cells), nil
}

func (b *Builder) appendOther(v []byte, literal bool) error {
	rules := b.plan.rules
	if b.id == arrow.STRING {
		if !literal && (len(v) == 0 || (rules.Nulls != nil && rules.nullness(v) == nullAlways)) {
			b.AppendNull()
			return nil
		}
		b.text = append(b.text, v...)
		b.offsets = append(b.offsets, int32(len(b.text)))
		b.valid.Append(true)
		return nil
	}
	return b.parse(v)
}

func (b *Builder) parse(v []byte) error {
	rules := b.plan.rules
	if v = trim(v); len(v) == 0 || (rules.Nulls != nil && (rules.nullness(v) == nullAlways || b.isNullNumber(v))) {
		b.AppendNull()
		return nil
	}
	var ok bool
	switch b.id {
	case arrow.INT64:
		ok = b.appendInt(v)
	case arrow.FLOAT64:
		ok = b.appendFloat(v)
	case arrow.DECIMAL128:
		ok = b.appendDecimal(v)
	case arrow.BOOL:
		ok = b.appendBool(v)
	case arrow.TIME64:
		ok = b.appendClock(v)
	case arrow.DATE32, arrow.TIMESTAMP:
		var err error
		if ok, err = b.appendTime(v); err != nil {
			return fmt.Errorf("column %s: %s %w", suggest.Quote(b.plan.Name), suggest.Quote(string(v)), err)
		}
	}
	if ok {
		b.valid.Append(true)
		return nil
	}
	if f, _ := special(v); rules.nullness(v) != notNull || (math.IsNaN(f) && (b.id != arrow.INT64 || b.plan.forced)) {
		b.AppendNull()
		return nil
	}
	return b.plan.misfit(v)
}

func (b *Builder) isNullNumber(v []byte) bool {
	var n number
	p := b.plan
	if len(p.rules.nullNumbers) > 0 && p.grouped && n.scan(v, p.mark) && n.grouped {
		v = n.plain(v, p.mark)
	}
	return p.rules.isNullNumber(v)
}

func (b *Builder) scan(n *number, v []byte) bool {
	p := b.plan
	return n.scan(v, p.mark) && (!n.grouped || p.grouped) && (!n.code || p.forced)
}

func (b *Builder) appendInt(v []byte) bool {
	var n number
	if !b.scan(&n, v) {
		return false
	}
	value, ok := n.int()
	if !n.whole() { // 12.0 loses nothing
		exact := b.scaled(&n, v, 0)
		if ok = exact != nil && exact.IsInt64(); ok {
			value = exact.Int64()
		}
	}
	if ok {
		b.words = append(b.words, uint64(value))
	}
	return ok
}

func (b *Builder) appendFloat(v []byte) bool {
	var n number
	var f float64
	var ok bool
	if p := b.plan; b.scan(&n, v) {
		f, ok = n.float(v, p.mark)
		ok = ok && (!p.partial || p.forced || n.survivesFloat(v, p.mark))
	} else if other := '.' + ',' - p.mark; p.eitherMark && n.scan(v, other) && !n.grouped && !n.code && n.scale != 3 {
		f, ok = n.float(v, other)
		ok = ok && n.survivesFloat(v, other)
	} else {
		f, ok = special(v)
	}
	if ok {
		b.words = append(b.words, math.Float64bits(f))
	}
	return ok
}

// scaled returns the numeral times 10^scale, or nil if that is not whole.
func (b *Builder) scaled(n *number, v []byte, scale int) *big.Int {
	if max(n.digits, n.scale, n.exponent, -n.exponent) > 4*decimalDigits {
		return nil
	}
	value, ok := new(big.Rat).SetString(string(n.plain(v, b.plan.mark)))
	if !ok {
		return nil
	}
	if value.Mul(value, new(big.Rat).SetInt(decimal128.GetScaleMultiplier(scale).BigInt())); !value.IsInt() {
		return nil
	}
	return value.Num()
}

func (b *Builder) appendDecimal(v []byte) bool {
	var n number
	if !b.scan(&n, v) {
		return false
	}
	t := b.plan.Type.(*arrow.Decimal128Type)
	exact := b.scaled(&n, v, int(t.Scale))
	if exact == nil || exact.BitLen() > 127 {
		return false
	}
	value := decimal128.FromBigInt(exact)
	if !value.FitsInPrecision(t.Precision) {
		return false
	}
	b.words = append(b.words, value.LowBits(), uint64(value.HighBits()))
	return true
}

func (b *Builder) appendBool(v []byte) bool {
	value, ok := boolean(v)
	if !ok && b.plan.forced {
		switch strings.ToLower(view(v)) {
		case "1", "t", "y", "yes", "on":
			value, ok = true, true
		case "0", "f", "n", "no", "off":
			ok = true
		}
	}
	if ok {
		b.bools.Append(value)
	}
	return ok
}

func (b *Builder) appendClock(v []byte) bool {
	var m moment
	if !m.scanClock(v, true) {
		return false
	}
	m.parts[0] = 1970
	ticks, ok := m.ticks(m.seconds, b.plan.Type.(*arrow.Time64Type).Unit)
	if ok {
		b.words = append(b.words, uint64(ticks))
	}
	return ok
}

func (b *Builder) appendTime(v []byte) (bool, error) {
	p := b.plan
	var m moment
	if (!p.layout || !p.rules.Layout.read(&m, v)) && !m.scan(v) {
		return false, nil
	}
	if m.loose != 0 && p.order&(p.order-1) != 0 {
		return false, nil
	}
	days, ok := m.days(p.order)
	if !ok {
		return false, nil
	}
	if b.id == arrow.DATE32 {
		if ok = m.seconds == 0 && m.nanos == 0 && m.offset == 0; ok {
			b.offsets = append(b.offsets, int32(days))
		}
		return ok, nil
	}
	t := p.Type.(*arrow.TimestampType)
	seconds := days*daySeconds + m.seconds - m.offset
	var repeat int64
	if !m.zoned && p.rules.Zone != nil {
		var err error
		if seconds, repeat, err = localize(seconds, p.rules.Zone); err != nil {
			return false, err
		} else if repeat != 0 && !b.DeferFolds {
			return false, errTwice(p.rules.Zone, seconds)
		}
	} else if m.zoned != (t.TimeZone != "") {
		return false, nil
	}
	ticks, ok := m.ticks(seconds, t.Unit)
	if !ok && p.forced && m.isOpenEnd() {
		ticks, ok = seconds/max(seconds, -seconds)*math.MaxInt64, true
	}
	if !ok {
		return false, nil
	}
	if repeat != 0 {
		b.Folds = append(b.Folds, Fold{Row: len(b.words), Shift: time.Duration(repeat) * time.Second})
	}
	b.words = append(b.words, uint64(ticks))
	return true, nil
}

// Finish returns the array's data. The builder is then spent.
func (b *Builder) Finish() arrow.ArrayData {
	buffers := []*memory.Buffer{b.valid.Validity()}
	var values [][]byte
	switch b.id {
	case arrow.NULL:
		buffers[0] = nil
	case arrow.STRING:
		values = [][]byte{arrow.Int32Traits.CastToBytes(b.offsets), b.text}
	case arrow.DATE32:
		values = [][]byte{arrow.Int32Traits.CastToBytes(b.offsets)}
	case arrow.BOOL:
		values = [][]byte{b.bools.bytes}
	default:
		values = [][]byte{arrow.Uint64Traits.CastToBytes(b.words)}
	}
	for i, v := range values {
		buffer := memory.NewBufferBytes(v)
		if i < len(b.lent) && len(v) <= b.lent[i].Len() { // it did not outgrow its room
			buffer = memory.SliceBuffer(b.lent[i], 0, len(v))
		}
		buffers = append(buffers, buffer)
	}
	data := array.NewData(b.plan.Type, b.valid.Len, buffers, nil, b.valid.Unset, 0)
	for _, buffer := range append(buffers[1:], b.lent...) {
		buffer.Release()
	}
	return data
}

// trim strips spaces of every kind, and narrows full-width digits and signs.
func trim(v []byte) []byte {
	if n := len(v); n > 0 && v[0] > ' ' && v[0] < utf8.RuneSelf && v[n-1] > ' ' && v[n-1] < utf8.RuneSelf {
		return v
	}
	if v = bytes.TrimSpace(v); bytes.Contains(v, []byte("\xef\xbc")) {
		return width.Fold.Bytes(v)
	}
	return v
}
