package stream

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc/ipctest"
)

// Connections break in mid-write, in both directions, and sources are restarted
// with other batch sizes. Every row must still come once, in order.
func TestExactlyOnceThroughRandomFaults(t *testing.T) {
	const total = 60_000
	batches := [][]arrow.Record{count(total, 100), count(total, 7001), count(total, total)}
	for seed := range uint64(60) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			simulate(t, func(t *testing.T, n *network) {
				var mu sync.Mutex
				source := rand.New(rand.NewPCG(seed, 0))
				random := func(below int) int {
					mu.Lock()
					defer mu.Unlock()
					return source.IntN(below)
				}
				flaky := func([]byte) error {
					time.Sleep(time.Duration(random(5000)) * time.Microsecond)
					if random(12) == 0 {
						return errCut
					}
					return nil
				}
				n.shape = func(l *link) { l.toSink, l.toSource = flaky, flaky }
				launch := func() *process {
					return n.send(offer, Config{Connections: 1 + random(4), Compression: Compression(random(int(Columnar) + 1))}, batches[random(3)]...)
				}
				p, r := launch(), n.start(int64(1+random(200_000)))
				var next int64
				for range random(4) {
					next = readCount(t, r, next, next+int64(random(total/2)))
					p.cutOff(true)
					p = launch()
					<-p.sender
				}
				if got := readCount(t, r, next, total); got != total || r.Err() != nil {
					t.Fatalf("got %d rows, and %v", got, r.Err())
				}
				_ = r.Commit(t.Context()) // the source's answer may be lost
				check(t, <-p.result)
			})
		})
	}
}

func TestOutage(t *testing.T) {
	const total = 100_000
	interrupt := func(t *testing.T, n *network) (*process, *Receiver, int64) {
		p, r := n.send(offer, Config{Connections: 2}, count(total, 999)...), n.start(64<<10)
		next := readCount(t, r, 0, total/2)
		n.setDown(true)
		return p, r, next
	}
	t.Run("shorter than the timeout", func(t *testing.T) {
		simulate(t, func(t *testing.T, n *network) {
			p, r, next := interrupt(t, n)
			time.Sleep(defaultTimeout - time.Millisecond)
			n.setDown(false)
			complete(t, r, p, next, total)
			if r.Stats().Breaks == 0 {
				t.Error("no break was counted")
			}
		})
	})
	t.Run("longer than the timeout", func(t *testing.T) {
		simulate(t, func(t *testing.T, n *network) {
			p, r, next := interrupt(t, n)
			readCount(t, r, next, total)
			wantError(t, r.Err(), ErrTimeout, "source ewr of stream counts")
			err := <-p.result
			wantError(t, err, ErrTimeout, "no connection to the sink for 1m0s")
			wantError(t, err, errCut, "")
		})
	})
	t.Run("and the sink restarts", func(t *testing.T) {
		simulate(t, func(t *testing.T, n *network) {
			p, _, _ := interrupt(t, n)
			check(t, n.listener.Close())
			n.listen()
			n.setDown(false)
			wantError(t, <-p.result, ErrRefused, "restarted")
		})
	})
}

func TestLostVerdict(t *testing.T) {
	finish := func(t *testing.T, n *network) (*process, *Receiver) {
		p, r := n.send(offer, Config{}, count(10, 3)...), n.start(1<<20)
		readCount(t, r, 0, 10)
		n.setDown(true)
		time.AfterFunc(time.Second, func() { n.setDown(false) })
		return p, r
	}
	t.Run("a commit is repeated", func(t *testing.T) {
		simulate(t, func(t *testing.T, n *network) {
			p, r := finish(t, n)
			complete(t, r, p, 10, 10)
		})
	})
	t.Run("an abort is repeated", func(t *testing.T) {
		simulate(t, func(t *testing.T, n *network) {
			p, r := finish(t, n)
			r.Abort(errors.New("the disk is full"))
			wantError(t, <-p.result, ErrAborted, "disk")
		})
	})
	t.Run("silence is no success", func(t *testing.T) {
		simulate(t, func(t *testing.T, n *network) {
			p, r := finish(t, n)
			p.cutOff(true)
			wantError(t, r.Commit(t.Context()), ErrTimeout, "may not have heard")
			wantError(t, <-p.result, ErrTimeout, "whether it committed is not known")
		})
	})
	t.Run("a restarted source hears it, and the next job does not", func(t *testing.T) {
		simulate(t, func(t *testing.T, n *network) {
			p, r := finish(t, n)
			p.cutOff(true)
			complete(t, r, n.send(offer, Config{}, count(10, 4)...), 10, 10)
			p = n.send(offer, Config{}, count(10, 4)...)
			complete(t, n.start(1<<20), p, 0, 10)
		})
	})
}

func TestRowsOutliveTheirSource(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		p, r := n.send(offer, Config{}, count(10, 3)...), n.start(1<<20)
		synctest.Wait()
		p.cutOff(true)
		time.Sleep(time.Hour)
		if got := readCount(t, r, 0, 10); got != 10 || r.Err() != nil {
			t.Errorf("got %d rows, and %v", got, r.Err())
		}
	})
}

func TestRestart(t *testing.T) {
	const total = 100_000
	records := count(total, 1000)
	with := func(fingerprint string) Offer {
		changed := offer
		changed.Fingerprint = fingerprint
		return changed
	}
	begin := func(t *testing.T, n *network, offer Offer) (*process, *Receiver, int64) {
		p, r := n.send(offer, Config{}, records...), n.start(64<<10)
		return p, r, readCount(t, r, 0, total/2)
	}
	t.Run("sends only the rest, and shuts out the old run", func(t *testing.T) {
		simulate(t, func(t *testing.T, n *network) {
			old, r, next := begin(t, n, offer)
			old.cutOff(true)
			p := n.send(offer, Config{}, count(total, 777)...)
			s := <-p.sender
			old.cutOff(false)
			wantError(t, <-old.result, ErrRefused, "has taken over")
			complete(t, r, p, next, total)
			if stats := s.Stats(); stats.Rows != total || stats.Bytes > 8*total*6/10 {
				t.Errorf("the new run reports %+v", stats)
			}
		})
	})
	t.Run("with changed input is refused", func(t *testing.T) {
		simulate(t, func(t *testing.T, n *network) {
			old, r, next := begin(t, n, offer)
			old.cutOff(true)
			wantError(t, <-n.send(with("v2"), Config{}).result, ErrRefused, "has changed")
			complete(t, r, n.send(offer, Config{}, records...), next, total)
		})
	})
	t.Run("with shorter input fails", func(t *testing.T) {
		simulate(t, func(t *testing.T, n *network) {
			old, r, next := begin(t, n, offer)
			old.cutOff(true)
			n.send(offer, Config{}, records[0])
			readCount(t, r, next, total)
			wantError(t, r.Err(), ErrAborted, "has changed")
		})
	})
	t.Run("of a pipe is refused", func(t *testing.T) {
		simulate(t, func(t *testing.T, n *network) {
			old, _, _ := begin(t, n, with(""))
			old.cutOff(true)
			wantError(t, <-n.send(with(""), Config{}).result, ErrRefused, "cannot resume")
		})
	})
	t.Run("beside a live source is refused", func(t *testing.T) {
		simulate(t, func(t *testing.T, n *network) {
			p, r, next := begin(t, n, offer)
			wantError(t, <-n.send(offer, Config{}, records...).result, ErrRefused, "a live source named ewr")
			complete(t, r, p, next, total)
		})
	})
	t.Run("waits until the old connection is known to be dead", func(t *testing.T) {
		simulate(t, func(t *testing.T, n *network) {
			silent := make(chan struct{})
			n.shape = func(l *link) {
				n.shape = nil
				l.toSink = func([]byte) error {
					if isClosed(silent) {
						time.Sleep(5 * time.Second)
						l.owner.cutOff(true)
					}
					return nil
				}
			}
			_, r, next := begin(t, n, offer)
			close(silent)
			p := n.send(offer, Config{Timeout: time.Second}, records...)
			complete(t, r, p, next, total)
		})
	})
}

func TestRestartResendsDictionaries(t *testing.T) {
	sample := ipctest.Sample(t, 60)
	offer := Offer{Fingerprint: "v1", Schema: sample.Schema()}
	simulate(t, func(t *testing.T, n *network) {
		old, r := n.send(offer, Config{}, ipctest.Slices([]arrow.Record{sample}, 13)...), n.start(1)
		synctest.Wait()
		old.cutOff(true)
		n.send(offer, Config{}, sample)
		ipctest.Same(t, ipctest.Rows(ipctest.ReadAll(t, r)...), ipctest.Rows(sample))
	})
}

func TestRestartTakesNoWatermarkBack(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		ctx := t.Context()
		replay := func(s *Sender) error {
			return errors.Join(s.Watermark(bound(1), 1), s.Write(ctx, bound(2)), s.Watermark(bound(3), 3), s.Watermark(bound(4), 4))
		}
		old := n.run(offer, Config{}, func(s *Sender) error {
			err := replay(s)
			<-s.Done()
			return err
		})
		r := n.start(1 << 20)
		got := events(r, 4)
		old.cutOff(true)
		n.run(offer, Config{}, func(s *Sender) error { return errors.Join(replay(s), s.Watermark(bound(5), 5)) })
		if got, want := got+", "+events(r, 9), "mark 1, [2], mark 3, mark 4, mark 5"; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	})
}
