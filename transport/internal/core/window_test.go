package core

import (
	"testing"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/internal/wire"
)

func TestOnlyALongPathMayOverfillTheSocket(t *testing.T) {
	const fits = 100
	for rtt, long := range map[time.Duration]bool{400 * time.Microsecond: false, 100 * time.Millisecond: true} {
		c := New(1, Config{Controller: cc.DAIMD(), RTT: rtt, SocketBuffer: fits * EthernetMTU})
		for seq := range uint32(fits) {
			c.Handle(2, &Packet{Header: wire.Header{Word0: seq}, Body: zeros[:c.Payload()]})
		}
		p, _ := c.PollControl(cc.Time(maxAckDelay), nil)
		if report, err := wire.ParseReport(p.Body); err != nil || report.Window < fits || report.Window > fits != long {
			t.Errorf("at %v the window is %d packets, %v", rtt, report.Window, err)
		}
	}
}

func TestTimeInTheHostIsNoPartOfTheRoundTrip(t *testing.T) {
	const ms = cc.Time(time.Millisecond)
	cfg := Config{Controller: cc.DAIMD(), RTT: time.Second}
	sender := New(0, cfg)
	cfg.Controller = cc.DAIMD()
	receiver := New(0, cfg)
	_, _ = sender.Write([]byte("x"))
	var out [1]Packet
	sender.PollData(ms, out[:])

	// Each packet takes 10 ms on the way, and waits 30 ms in a socket.
	pass := func(to *Conn, p Packet, now cc.Time) Packet {
		p.Waited = 30 * time.Millisecond
		to.Handle(now, &p)
		answer, _ := to.PollControl(now, nil)
		return answer
	}
	pass(receiver, pass(sender, pass(receiver, out[0], 41*ms), 81*ms), 121*ms)
	if a, b := sender.Stats().RTT, receiver.Stats().RTT; a != 20*time.Millisecond || b != a {
		t.Errorf("the round trips are %v and %v", a, b)
	}
}
