package wire

import (
	"bytes"
	"encoding/hex"
	"strings"
	"testing"
)

func unhex(words string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(words, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

var layouts = []struct {
	name string
	got  []byte
	want string
}{
	{"data", Full.Append(nil, Header{5, uint32(First | InOrder | 9), 1000, 7}), "00000005 a0000009 000003e8 00000007"},
	{"ACK2", Full.Append(nil, Control(TypeAck2, 3)), "80060000 00000003 00000000 00000000"},
	{"compact data", CompactStream.Append(nil, Header{Word0: SeqMask, Timestamp: 1002}), "2fffffff"},
	{"compact report", CompactStream.Append(nil, Control(TypeReport, 3)), "ffffb501 00000003"},
	{"ACK", Ack{Next: 1, RTT: 2, RTTVariance: 3, Window: 4, ArrivalRate: 5, Capacity: 6}.Append(nil), "00000001 00000002 00000003 00000004 00000005 00000006"},
	{"NAK", AppendRange(AppendRange(nil, 2, 2), 6, 11), "00000002 80000006 0000000b"},
	{"drop", Drop{First: 4, Last: 9}.Append(nil), "00000004 00000009"},
	{"fragment", Fragment{Message: 1, Copy: 2, Offset: 256, Total: 257, Data: []byte{9}}.Append(nil), "00000001 00000002 01000101 09"},
	{
		"report", AppendBlock(Report{Ack: Ack{Next: 1}, Echoes: true, Seq: 70, Copy: 2, Delay: 3, ArrivedAt: 4, Duplicates: 5}.Append(nil), 64, 1<<6),
		"00000001 00000000 00000000 00000000 00000000 00000000 80020005 00000046 00000003 00000000 00000004 00000040 00000000 00000040",
	},
	{
		"handshake", Handshake{Messages: true, Seq: 1, MTU: 1500, Window: 8192, Request: Conclude, SocketID: 2, Cookie: 3, PeerIP: [16]byte{127, 0, 0, 1}}.Append(nil),
		"80000000 00000000 00000000 00000000 00000004 00000002 00000001 000005dc 00002000 ffffffff 00000002 00000003 0100007f 00000000 00000000 00000000",
	},
}

func TestLayouts(t *testing.T) {
	for _, l := range layouts {
		if !bytes.Equal(l.got, unhex(l.want)) {
			t.Errorf("%s is %x, want %s", l.name, l.got, l.want)
		}
	}
}

func TestAnotherVersionOfTheExtensionsIsPlainUDT(t *testing.T) {
	b := Handshake{Mark: MarkDialler}.Append(nil)
	b[5]++
	if h, err := ParseHandshake(b); err != nil || h.Mark != 0 {
		t.Errorf("got %+v, %v", h, err)
	}
}

func TestExpand(t *testing.T) {
	for _, near := range []int64{0, 5, SeqMask, 1 << 31, 1<<40 - 3} {
		for _, offset := range []int64{-1 << 26, -7, 0, 7, 1 << 26} {
			for _, bits := range []uint{compactSeqBits, SeqBits, 32} {
				want := near + offset
				if got := Expand(uint32(want&(1<<bits-1)), bits, near); got != want {
					t.Errorf("%d bits near %d: got %d, want %d", bits, near, got, want)
				}
			}
		}
	}
}

// FuzzParse demands that whatever parses means the same when written out again.
func FuzzParse(f *testing.F) {
	for _, l := range layouts {
		f.Add(l.got)
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		check := func(what string, same bool) {
			if !same {
				t.Fatalf("%s changes: %x", what, b)
			}
		}
		for _, format := range []Format{Full, CompactStream, CompactMessage} {
			if h, size, err := format.Parse(b); err == nil {
				check("a header", bytes.Equal(format.Append(nil, h), b[:size]))
			}
		}
		if h, err := ParseHandshake(b); err == nil {
			again, err := ParseHandshake(h.Append(nil))
			check("a handshake", err == nil && again == h)
		}
		if a, err := ParseAck(b); err == nil {
			check("an ACK", bytes.HasPrefix(a.Append(nil), b))
		}
		if r, err := ParseReport(b); err == nil {
			out := r.Append(nil)
			for first, bits := range r.Blocks() {
				out = AppendBlock(out, first, bits)
			}
			check("a report", bytes.Equal(out[:ackSize], b[:ackSize]) && bytes.Equal(out[ackSize+2:], b[ackSize+2:]))
		}
		if first, last, rest, err := ParseRange(b); err == nil {
			first2, last2, _, err := ParseRange(AppendRange(nil, first, last))
			check("a range", err == nil && first2 == first && last2 == last && len(rest) < len(b))
		}
		if d, err := ParseDrop(b); err == nil {
			again, err := ParseDrop(d.Append(nil))
			check("a drop request", err == nil && again == d)
		}
		if p, err := ParseFragment(b); err == nil {
			check("a fragment", p.Offset+len(p.Data) <= p.Total && bytes.Equal(p.Append(nil)[8:], b[8:]))
		}
	})
}
