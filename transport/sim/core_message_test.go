package sim_test

import (
	"slices"
	"testing"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/sim"
)

func TestMessagesBehindAHole(t *testing.T) {
	bothPeers(t, func(t *testing.T, plain bool) {
		p := newPath(sim.LinkConfig{Delay: 10 * ms}, sim.MessageMode(sim.FlowConfig{Controller: at(10 * cc.Mbps), Plain: plain}))
		drop(p.out, data(1)) // the middle of the first message, every time
		write := func(size int, ttl time.Duration, inOrder bool) {
			if ok, err := p.Sender.Core().WriteMessage(p.Sender.Now(), make([]byte, size), ttl, inOrder); !ok {
				t.Fatal(err)
			}
		}
		expect := func(want ...int) {
			t.Helper()
			var sizes []int
			for m, ok, _ := p.Receiver.Core().ReadMessage(nil); ok; m, ok, _ = p.Receiver.Core().ReadMessage(nil) {
				sizes = append(sizes, len(m))
			}
			if !slices.Equal(sizes, want) {
				t.Fatalf("at %v read messages of %v bytes, want %v", p.Now(), sizes, want)
			}
		}
		write(4000, 300*ms, true)
		write(2000, 0, true)
		write(3000, 0, false)
		p.Run(290 * ms)
		expect(3000)
		p.Run(time.Second)
		expect(2000)
		if expired, unread := p.Sender.Stats().MessagesExpired, p.Receiver.Stats().Unread; expired != 1 || unread != 0 {
			t.Errorf("%d messages expired, and %d bytes are left behind", expired, unread)
		}
	})
}
