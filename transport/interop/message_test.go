package interop

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"slices"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/braid-fabric/braid/transport"
)

type checksum = [sha256.Size]byte

// testMessages has sizes on both sides of one and two full packets, and some of many packets.
func testMessages() [][]byte {
	sizes := []int{1, 3, 1455, 1456, 1457, 2912, 2913, 500, 9000, 70_000}
	messages := make([][]byte, 100)
	for i := range messages {
		messages[i] = randomBytes(byte(i), sizes[i%len(sizes)])
	}
	return messages
}

// sendMessages starts to send messages one way, and to check their checksums at the other end.
func sendMessages(group *errgroup.Group, direction string, from, to messenger, opts transport.MessageOptions) {
	messages := testMessages()
	group.Go(func() error {
		for i, message := range messages {
			if err := from.WriteMessage(message, opts); err != nil {
				return fmt.Errorf("%s: writing message %d: %w", direction, i, err)
			}
		}
		return nil
	})
	group.Go(func() error {
		var got, want []checksum
		for i, message := range messages {
			arrived, err := to.ReadMessage()
			if err != nil {
				return fmt.Errorf("%s: reading message %d: %w", direction, i, err)
			}
			got, want = append(got, sha256.Sum256(arrived)), append(want, sha256.Sum256(message))
		}
		if opts.Unordered {
			for _, sums := range [][]checksum{got, want} {
				slices.SortFunc(sums, func(a, b checksum) int { return bytes.Compare(a[:], b[:]) })
			}
		}
		if !slices.Equal(got, want) {
			return fmt.Errorf("%s: the messages' checksums differ", direction)
		}
		return nil
	})
}

func (p pair) exchangeMessages(t *testing.T, opts transport.MessageOptions) {
	t.Helper()
	var group errgroup.Group
	sendMessages(&group, "Braid to libudt", p.braid, p.libudt, opts)
	sendMessages(&group, "libudt to Braid", p.libudt, p.braid, opts)
	if err := group.Wait(); err != nil {
		t.Fatal(err)
	}
}

func TestMessages(t *testing.T) {
	for _, s := range setups {
		t.Run(string(s), func(t *testing.T) {
			scenario{setup: s, messages: true}.connect(t).exchangeMessages(t, transport.MessageOptions{})
		})
	}
}

func TestMessagesUnderLoss(t *testing.T) {
	for _, s := range setups {
		t.Run(string(s), func(t *testing.T) {
			p := scenario{setup: s, messages: true, fault: randomLoss}.connect(t)
			p.exchangeMessages(t, transport.MessageOptions{})
			p.lostBothWays(t)
		})
	}
}

func TestUnorderedMessagesUnderLoss(t *testing.T) {
	p := scenario{setup: braidDials, messages: true, fault: randomLoss}.connect(t)
	p.exchangeMessages(t, transport.MessageOptions{Unordered: true})
	p.lostBothWays(t)
}

// The relay never passes the doomed message, so only a drop request lets those behind it through.
func TestExpiredMessageIsSkipped(t *testing.T) {
	doomed := []byte("doomed")
	blackHole := func() fault {
		return func(datagram []byte) int {
			if isData(datagram) && bytes.Contains(datagram, doomed) {
				return 0
			}
			return 1
		}
	}
	for _, sender := range []string{"braid", "libudt"} {
		t.Run(sender, func(t *testing.T) {
			p := scenario{setup: braidDials, messages: true, fault: blackHole}.connect(t)
			from, to := messenger(p.braid), messenger(p.libudt)
			if sender == "libudt" {
				from, to = to, from
			}
			for _, text := range []string{"first", "doomed", "third", "fourth", "fifth"} {
				var opts transport.MessageOptions
				if text == string(doomed) {
					opts.TTL = 200 * time.Millisecond
				}
				if err := from.WriteMessage([]byte(text), opts); err != nil {
					t.Fatal(err)
				}
			}
			for _, want := range []string{"first", "third", "fourth", "fifth"} {
				if got := must(to.ReadMessage())(t); string(got) != want {
					t.Fatalf("read %q, want %q", got, want)
				}
			}
		})
	}
}
