package interop

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"io"
	"math/rand/v2"
	"testing"

	"golang.org/x/sync/errgroup"
)

func randomBytes(seed byte, n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data) // it never fails
	return data
}

// transfer starts to send data one way, and to check its SHA-256 at the other end.
func transfer(group *errgroup.Group, direction string, from io.Writer, to io.Reader, data []byte) {
	group.Go(func() error {
		if _, err := from.Write(data); err != nil {
			return fmt.Errorf("%s: write: %w", direction, err)
		}
		return nil
	})
	group.Go(func() error {
		sum := sha256.New()
		if n, err := io.CopyN(sum, to, int64(len(data))); err != nil {
			return fmt.Errorf("%s: after %d of %d bytes: %w", direction, n, len(data), err)
		}
		if want := sha256.Sum256(data); !bytes.Equal(sum.Sum(nil), want[:]) {
			return fmt.Errorf("%s: checksum %x, want %x", direction, sum.Sum(nil), want)
		}
		return nil
	})
}

// exchange sends so many bytes each way at once.
func (p pair) exchange(t *testing.T, size int) {
	t.Helper()
	p.swap(t, randomBytes(1, size), randomBytes(2, size))
}

func (p pair) swap(t *testing.T, fromBraid, fromLibudt []byte) {
	t.Helper()
	var group errgroup.Group
	transfer(&group, "Braid to libudt", p.braid, p.libudt, fromBraid)
	transfer(&group, "libudt to Braid", p.libudt, p.braid, fromLibudt)
	if err := group.Wait(); err != nil {
		t.Fatal(err)
	}
}

func TestStream(t *testing.T) {
	for _, s := range setups {
		t.Run(string(s), func(t *testing.T) { scenario{setup: s}.connect(t).exchange(t, 8<<20) })
	}
}

func TestStreamUnderLoss(t *testing.T) {
	for _, s := range setups {
		t.Run(string(s), func(t *testing.T) {
			p := scenario{setup: s, fault: randomLoss}.connect(t)
			p.exchange(t, 1<<20)
			p.lostBothWays(t)
		})
	}
}

// No later packet reveals a lost last one, and libudt reports a gap only once.
func TestStreamRepairsRepeatedAndTailLoss(t *testing.T) {
	mark := []byte("lose me")
	twice := func() fault {
		copies := map[[4]byte]int{}
		return func(datagram []byte) int {
			if !isData(datagram) || !bytes.Contains(datagram, mark) {
				return 1
			}
			seq := [4]byte(datagram)
			copies[seq]++
			return min(copies[seq]/3, 1)
		}
	}
	p := scenario{setup: braidDials, fault: twice}.connect(t)
	head := append(bytes.Clone(mark), randomBytes(3, 50_000)...)
	p.swap(t, head, head)
	p.swap(t, mark, mark)
	p.lostBothWays(t)
}

func TestStreamThroughASmallReceiveWindow(t *testing.T) {
	scenario{setup: libudtDials, memory: 64 << 10}.connect(t).exchange(t, 2<<20)
}

func TestCloseDeliversEverythingThenEnds(t *testing.T) {
	data := randomBytes(4, 2<<20)
	for _, closer := range []string{"braid", "libudt"} {
		t.Run(closer, func(t *testing.T) {
			p := scenario{setup: braidDials}.connect(t)
			from, to := io.WriteCloser(p.braid), io.Reader(p.libudt)
			if closer == "libudt" {
				from, to = p.libudt, p.braid
			}
			var group errgroup.Group
			group.Go(func() error {
				if _, err := from.Write(data); err != nil {
					return err
				}
				return from.Close()
			})
			got, err := io.ReadAll(to)
			if err != nil || !bytes.Equal(got, data) {
				t.Errorf("read %d of %d bytes (equal: %v), then %v", len(got), len(data), bytes.Equal(got, data), err)
			}
			if err := group.Wait(); err != nil {
				t.Error(err)
			}
		})
	}
}
