package core

import (
	"testing"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/internal/wire"
)

var fuzzTypes = []wire.Type{
	wire.TypeAck, wire.TypeNak, wire.TypeAck2, wire.TypeDrop, wire.TypeShutdown, wire.TypeReport,
	wire.TypeFin, wire.TypeFragment, wire.TypePing, wire.TypePong, wire.TypeClose, wire.TypeUser,
}

// FuzzHandle plays a peer that says anything, with numbers near enough to be
// believed. The connection must keep its books, bound its memory and come to rest.
func FuzzHandle(f *testing.F) {
	step := func(kind, info byte, body []byte) []byte { return append([]byte{kind, info, byte(len(body))}, body...) }
	for mode := range byte(4) {
		script := step(0x80, 1, []byte("data"))
		script = append(script, step(0xC3, 0, []byte("more"))...)
		script = append(script, step(0, 1, wire.Ack{Next: 2, Window: 50}.Append(nil))...)
		script = append(script, step(1, 0, wire.AppendRange(nil, 3, 5))...)
		script = append(script, step(3, 1, wire.Drop{First: 3, Last: 4}.Append(nil))...)
		script = append(script, step(5, 2, wire.AppendBlock(wire.Report{Ack: wire.Ack{Next: 2, Window: 50}, Echoes: true, Seq: 6}.Append(nil), 0, 0x60))...)
		script = append(script, step(7, 2, wire.Fragment{Total: 2, Data: []byte("ab")}.Append(nil))...)
		f.Add(mode, append(script, step(6, 9, wire.AppendWord(nil, 0))...))
	}
	f.Fuzz(func(t *testing.T, mode byte, script []byte) {
		const memory = 128 << 10
		now := cc.Time(1)
		c := New(now, Config{Controller: cc.DAIMD(), Plain: mode&1 != 0, Messages: mode&2 != 0, Memory: memory, MaxMTU: 9000, RTT: time.Millisecond})
		for len(script) >= 3 {
			kind, info, size := script[0], uint32(script[1]), min(int(script[2]), len(script)-3)
			p := Packet{Header: wire.Control(fuzzTypes[int(kind&15)%len(fuzzTypes)], info), Body: script[3 : 3+size]}
			if script = script[3+size:]; kind&0x80 != 0 {
				p.Header = wire.Header{Word0: info, Info: uint32(kind&7)<<29 | uint32(kind>>3&3)}
			}
			if c.cfg.Messages {
				_, _ = c.WriteMessage(now, zeros[:5000], 3*time.Millisecond, true)
			} else {
				_, _ = c.Write(zeros[:5000])
			}
			poll(t, c, now)
			now = now.Add(time.Duration(1+kind>>5&1*20) * time.Millisecond)
			c.Handle(now, &p)
			if kind&0x40 != 0 && c.cfg.Messages {
				_, _, _ = c.ReadMessage(nil)
			} else if kind&0x40 != 0 {
				_, _ = c.Read(make([]byte, 100))
			}
			if audit(t, c); c.in.unread > memory {
				t.Fatalf("%d bytes unread", c.in.unread)
			}
		}
		for end := now.Add(2 * DefaultTimeout); c.Deadline() != Never; poll(t, c, now) {
			if now = max(now, c.Deadline()); now > end {
				t.Fatal("the connection outlived a silent peer")
			}
		}
	})
}

// poll also demands that the deadline then lies ahead, as a driver would otherwise spin.
func poll(t *testing.T, c *Conn, now cc.Time) {
	var out [16]Packet
	for range 1000 {
		_, more := c.PollControl(now, nil)
		if c.PollData(now, out[:]) == 0 && !more && c.Deadline() > now {
			return
		}
	}
	t.Fatal("the connection never comes to rest")
}

func audit(t *testing.T, c *Conn) {
	var states [delivered + 1]int64
	for seq := c.flight.sent.lo; seq < c.flight.sent.hi; seq++ {
		states[c.flight.sent.at(seq).state]++
	}
	var unread int64
	for seq := c.in.slots.lo; seq < c.in.slots.hi; seq++ {
		unread += int64(c.in.slots.at(seq).to - c.in.slots.at(seq).from)
	}
	if states[inFlight] != int64(c.flight.count) || states[lost] != c.flight.lostCount || unread != c.in.unread {
		t.Fatalf("states %v and %d bytes, but the counts are %d, %d and %d", states, unread, c.flight.count, c.flight.lostCount, c.in.unread)
	}
}
