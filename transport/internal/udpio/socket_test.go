package udpio

import (
	"bytes"
	"errors"
	"net"
	"slices"
	"testing"
	"time"
)

func open(t *testing.T, portable bool) *Socket {
	t.Helper()
	s, err := Listen("127.0.0.1:0", Options{Buffer: 4 << 20, Portable: portable})
	if err != nil {
		t.Fatal(err)
	}
	// A lost datagram then fails the test instead of hanging it.
	timer := time.AfterFunc(time.Minute, func() { s.Close() })
	t.Cleanup(func() { timer.Stop(); s.Close() })
	return s
}

func fill(w *Writer, sizes []int) {
	for i, size := range sizes {
		w.Add(append(w.Buffer(), bytes.Repeat([]byte{byte(i)}, size)...))
	}
}

// exchange sends datagrams of these sizes, and checks that each arrives in its turn.
func exchange(t *testing.T, w *Writer, to *Socket, sizes []int) {
	t.Helper()
	fill(w, sizes)
	if err := w.Flush(Path{Remote: to.Addr()}); err != nil {
		t.Fatal(err)
	}
	for r, i := to.NewReader(), 0; i < len(sizes); {
		messages, err := r.Read()
		if err != nil {
			t.Fatal(err)
		}
		for _, m := range messages {
			for datagram := range slices.Chunk(m.Data, m.Segment) {
				if !bytes.Equal(datagram, bytes.Repeat([]byte{byte(i)}, sizes[i])) || m.Path.Remote != w.socket.Addr() {
					t.Fatalf("datagram %d has %d bytes from %v, want %d", i, len(datagram), m.Path.Remote, sizes[i])
				}
				i++
			}
		}
	}
}

func TestDatagramsKeepTheirBounds(t *testing.T) {
	sizes := slices.Concat([]int{20, 1472, 1472, 100, 100, 1472, 8972}, slices.Repeat([]int{1472}, 50), slices.Repeat([]int{30}, 70))
	for _, portable := range [][2]bool{{false, false}, {false, true}, {true, false}} {
		exchange(t, open(t, portable[0]).NewWriter(), open(t, portable[1]), sizes)
	}
}

func TestRunsAreCappedInBytesAndSegments(t *testing.T) {
	for size, want := range map[int]int{1472: 44, 8972: 7, 100: 64} {
		w := &Writer{}
		fill(w, slices.Repeat([]int{size}, 128))
		if first := w.runs[0]; first.to != want*size || Segments(size) != want {
			t.Errorf("a run of %d-byte datagrams holds %d, want %d", size, first.to/size, want)
		}
	}
}

func TestCloseEndsARead(t *testing.T) {
	for _, portable := range []bool{false, true} {
		s := open(t, portable)
		time.AfterFunc(10*time.Millisecond, func() { s.Close() })
		if _, err := s.NewReader().Read(); !errors.Is(err, net.ErrClosed) {
			t.Errorf("got %v", err)
		}
	}
}

func TestStampsAreIgnoredAfterTheWallClockSteps(t *testing.T) {
	const second = int64(time.Second)
	var c arrivalClock
	check := func(wall, monotonic, stamp int64, trusted bool) {
		t.Helper()
		c.observe(wall*second, time.Duration(monotonic*second))
		if age, ok := c.age(stamp * second); ok != trusted || ok && age != time.Duration((wall-stamp)*second) {
			t.Errorf("at %d, a stamp of %d has age %v, %v", wall, stamp, age, ok)
		}
	}
	c.observe(1000*second, 0)
	check(1002, 2, 1001, true)
	check(5000, 3, 1002, false) // forwards
	check(5002, 5, 5001, true)
	check(10, 6, 5002, false) // backwards
	check(12, 8, 11, true)
	check(13, 9, 0, false) // no stamp
}
