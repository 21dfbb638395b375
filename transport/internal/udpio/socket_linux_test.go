package udpio

import (
	"errors"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// refuse makes the kernel seem to turn down the messages that match.
func refuse(w *Writer, errno unix.Errno, match func(*mmsghdr) bool) (refusals *int) {
	refusals = new(int)
	w.batch.prepare()
	real := w.batch.sendmmsg
	w.batch.sendmmsg = func(fd uintptr, headers []mmsghdr) (int, unix.Errno) {
		if match(&headers[0]) {
			*refusals++
			return 0, errno
		}
		return real(fd, headers[:1])
	}
	return refusals
}

func TestRefusedGSOIsSentAgainWithout(t *testing.T) {
	for errno, keepsGSO := range map[unix.Errno]bool{unix.EIO: false, unix.EMSGSIZE: true, unix.EINVAL: true} {
		from := open(t, false)
		if !from.gso.Load() {
			t.Skip("this kernel has no UDP GSO")
		}
		w := from.NewWriter()
		refusals := refuse(w, errno, func(h *mmsghdr) bool { return h.Controllen > 0 })
		exchange(t, w, open(t, false), append([]int{10}, slices.Repeat([]int{1472}, 60)...))
		if *refusals != 1 || from.gso.Load() != keepsGSO {
			t.Errorf("%v: %d refusals, GSO %v", errno, *refusals, from.gso.Load())
		}
	}
}

func TestFullSendBufferIsWaitedOut(t *testing.T) {
	w, calls := open(t, false).NewWriter(), 0
	refuse(w, unix.EAGAIN, func(*mmsghdr) bool { calls++; return calls%2 == 1 })
	exchange(t, w, open(t, false), []int{10, 20, 30})
}

func TestOversizedProbeTakesNothingWithIt(t *testing.T) {
	w, to := open(t, false).NewWriter(), open(t, false)
	refuse(w, unix.EMSGSIZE, func(h *mmsghdr) bool { return h.Iov.Len > 1500 })
	w.AddAlone(append(w.Buffer(), make([]byte, 8000)...))
	w.Add(append(w.Buffer(), "small"...))
	if err := w.Flush(Path{Remote: to.Addr()}); !errors.Is(err, unix.EMSGSIZE) {
		t.Errorf("Flush gave %v", err)
	}
	if messages, err := to.NewReader().Read(); err != nil || string(messages[0].Data) != "small" {
		t.Errorf("read %v, %v", messages, err)
	}
}

func TestReadsGoOnAfterAnICMPError(t *testing.T) {
	s, peer := open(t, false), open(t, false)
	// Linux reports ICMP errors only on a connected socket.
	target := &unix.SockaddrInet4{Addr: peer.Addr().Addr().As4(), Port: int(peer.Addr().Port())}
	_ = use(s.raw, func(fd uintptr) { _ = unix.Connect(int(fd), target) })
	peer.Close()
	w := s.NewWriter()
	fill(w, []int{10})
	_ = w.Flush(Path{Remote: peer.Addr()})
	if _, err := s.NewReader().Read(); !errors.Is(err, unix.ECONNREFUSED) {
		t.Fatalf("got %v", err)
	}
	peer, err := Listen(peer.Addr().String(), Options{Buffer: 1 << 20})
	if err != nil {
		t.Fatal(err)
	}
	defer peer.Close()
	exchange(t, peer.NewWriter(), s, []int{100})
}

func TestArrivalStampsPrecedeTheRead(t *testing.T) {
	w, to := open(t, false).NewWriter(), open(t, false)
	r := to.NewReader()
	// The kernel turns stamping on in the background, and the clock trusts nothing at first.
	for range 200 {
		sent := make(chan time.Time)
		time.AfterFunc(time.Millisecond, func() {
			fill(w, []int{10})
			_ = w.Flush(Path{Remote: to.Addr()})
			fill(w, []int{10})
			sent <- time.Now()
		})
		_, _ = r.Read()
		before := <-sent
		_ = w.Flush(Path{Remote: to.Addr()})
		after := time.Now()
		time.Sleep(2 * stepLimit)
		messages, err := r.Read()
		if err != nil {
			t.Fatal(err)
		}
		if at := messages[0].Arrived; at.After(before.Add(-stepLimit)) && at.Before(after.Add(stepLimit)) {
			return
		}
	}
	t.Error("no datagram was stamped with the time of its sending")
}
