package stream

import (
	"math"
	"net"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc/ipctest"
	"github.com/braid-fabric/braid/internal/net/feature"
	"github.com/braid-fabric/braid/stream/internal/columnar"
	"github.com/braid-fabric/braid/transport/cc"
)

func priceOf(rate cc.Rate) columnar.Price { return columnar.Price(8e9 / rate) }

// packed returns the record of megabytes that each shrink to a part in so many milliseconds.
func packed(part float64, milliseconds ...float64) (p packingRecord) {
	now := time.Now()
	for range len(p.times) {
		for _, ms := range milliseconds {
			p.note(1e6, int64(part*1e6), now, now.Add(time.Duration(ms*1e6)))
		}
	}
	return p
}

func TestPackingFollowsWhatLimitsTheJob(t *testing.T) {
	for what, c := range map[string]struct {
		record packingRecord
		link   cc.Rate
		pays   bool
	}{
		"the first frame on a slow link":       {packingRecord{}, 100 * cc.Mbps, true},
		"the first frame on a fast link":       {packingRecord{}, 16000 * cc.Mbps, false},
		"a table on a slow link":               {packed(0.1, 2), 100 * cc.Mbps, true},
		"a table on a gigabit link":            {packed(0.1, 2), 1000 * cc.Mbps, true},
		"a table on a fast link":               {packed(0.1, 2), 10_000 * cc.Mbps, false},
		"a table on a host that often stalls":  {packed(0.1, 2, 200, 200), 100 * cc.Mbps, true},
		"a processor slower than the link":     {packed(0.1, 20), 1000 * cc.Mbps, false},
		"noisy floats on a slow link":          {packed(0.9, 1), 400 * cc.Mbps, true},
		"noisy floats on a link of a few Gb/s": {packed(0.9, 1), 4000 * cc.Mbps, false},
		"random bytes on a very slow link":     {packed(1, 0.5), cc.Mbps, false},
	} {
		if got := c.record.pays(priceOf(c.link)); got != c.pays {
			t.Errorf("%s: packing pays: %t", what, got)
		}
	}
}

func TestFastLinkPacksOnlySmallBatches(t *testing.T) {
	f, err := newFramer(Offer{Schema: counting}, welcome{Features: Config{}.wanted(feature.Set{}).accept(feature.Set{}, minBudget)}, Config{})
	check(t, err)
	for rows, want := range map[int64]codec{1: codecColumnar, 10_000: codecNone} {
		got, err := f.frame(numbers(memory.DefaultAllocator, 0, rows), 0, rows, fastPrice)
		if check(t, err); got.codec != want {
			t.Errorf("%d rows have codec %d", rows, got.codec)
		}
	}
}

func TestOnlyALocalPathIsTakenToBeFast(t *testing.T) {
	var m linkMeter
	now := time.Now()
	after := func(d time.Duration, link linkState, want columnar.Price, what string) {
		t.Helper()
		now = now.Add(d)
		if got := m.price(now, link); math.Abs(float64(got/want)-1) > 0.01 {
			t.Errorf("%s: the price is %g, want %g", what, got, want)
		}
	}
	local, held := linkState{local: true}, linkState{local: true, queued: true}
	after(0, linkState{}, slowPrice, "a long path at first")
	after(0, local, fastPrice, "a local one at first")
	after(0, linkState{local: true, limit: 8 * cc.Mbps}, 1000, "with a rate limit")
	m.hear(arrivals{1e6, 40 * time.Millisecond})
	m.hear(arrivals{5e5, time.Millisecond})
	after(0, linkState{}, 40, "a long path once it is measured")
	after(100*time.Millisecond, held, fastPrice, "a local one with a brief queue")
	after(100*time.Millisecond, held, 40, "with a lasting queue")
	after(time.Second, local, 40, "once packing has removed the queue")
	after(time.Second, local, fastPrice, "at its next trial")
	m.hear(arrivals{1e9, 3 * time.Second})
	after(time.Second, held, fastPrice, "a queue that busy hosts cause")
	after(0, linkState{}, 2.96, "the same speed on a long path")
}

// paced is a connection that carries its bytes at a rate, packet by packet.
type paced struct {
	net.Conn
	rate cc.Rate
}

func (c paced) Write(p []byte) (int, error) {
	for packet := range slices.Chunk(p, 1400) {
		time.Sleep(time.Duration(priceOf(c.rate)) * time.Duration(len(packet)))
		if _, err := c.Conn.Write(packet); err != nil {
			return 0, err
		}
	}
	return len(p), nil
}

func TestSourceLearnsTheSpeedOfAMostlyIdleLink(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		rate := 10 * cc.Mbps
		n.shape = func(l *link) { l.source.Conn = paced{l.source.Conn, rate} }
		p := n.run(offer, Config{}, func(s *Sender) error {
			for _, record := range count(50_000, 5000) {
				check(t, s.Write(t.Context(), record))
				time.Sleep(time.Second)
			}
			s.mu.Lock()
			defer s.mu.Unlock()
			if got := s.price(); math.Abs(float64(got/priceOf(rate))-1) > 0.1 {
				t.Errorf("the price is %g, want %g", got, priceOf(rate))
			}
			return nil
		})
		complete(t, n.start(1<<20), p, 0, 50_000)
	})
}

// The rows take 8 MB, so a window of their own bytes would need 32 round trips.
func TestCreditDoesNotThrottleAPackedStream(t *testing.T) {
	const rows, window = 1 << 20, 256 << 10
	record := numbers(memory.DefaultAllocator, 0, rows)
	simulate(t, func(t *testing.T, n *network) {
		n.send(offer, Config{}, record)
		r := n.start(window)
		synctest.Wait()
		if stats := r.Stats(); !stats.Ended || stats.Bytes < 8*rows || stats.Backlog > window {
			t.Errorf("before anything is read the sink reports %+v", stats)
		}
		// What is unpacked at one time must fit the window too.
		for _, batch := range ipctest.ReadAll(t, r) {
			if 8*batch.NumRows() > window {
				t.Fatalf("a batch has %d rows", batch.NumRows())
			}
		}
	})
}

func TestLiveRowTakesFewBytes(t *testing.T) {
	const rows = 500
	schema := arrow.NewSchema([]arrow.Field{
		{Name: "time", Type: arrow.FixedWidthTypes.Timestamp_ns}, {Name: "value", Type: arrow.PrimitiveTypes.Float64},
	}, nil)
	simulate(t, func(t *testing.T, n *network) {
		n.run(Offer{Schema: schema}, Config{}, func(s *Sender) error {
			b := array.NewRecordBuilder(memory.DefaultAllocator, schema)
			for i := range int64(rows) {
				time.Sleep(40*time.Millisecond + time.Duration(scramble(i)%1e6))
				b.Field(0).(*array.TimestampBuilder).Append(arrow.Timestamp(time.Now().UnixNano()))
				b.Field(1).(*array.Float64Builder).Append(float64(scramble(i)) / (1 << 63))
				check(t, s.Write(t.Context(), b.NewRecord()))
			}
			return nil
		})
		r := n.start(1 << 20)
		greeting := n.link(0).source.written.Load()
		if got := len(ipctest.ReadAll(t, r)); got != rows {
			t.Fatalf("%d batches arrived", got)
		}
		// A sealed packet adds 56 bytes.
		if each := float64(n.link(0).source.written.Load()-greeting) / rows; each > 80-56 {
			t.Errorf("a row takes %.1f bytes", each)
		}
	})
}

func TestPlainAndPackedFramesAlternate(t *testing.T) {
	sample := ipctest.Sample(t, 600)
	simulate(t, func(t *testing.T, n *network) {
		var bytes [2]int64
		n.run(Offer{Schema: sample.Schema()}, Config{Connections: 3}, func(s *Sender) error {
			for i, batch := range ipctest.Slices([]arrow.Record{sample}, 50) {
				if s.framer.packing = (packingRecord{}); i%2 == 1 {
					s.framer.packing = packed(1, 1)
				}
				before := s.Stats().WireBytes
				check(t, s.Write(t.Context(), batch))
				time.Sleep(time.Millisecond)
				bytes[i%2] += s.Stats().WireBytes - before
			}
			return nil
		})
		ipctest.Same(t, ipctest.Rows(ipctest.ReadAll(t, n.start(1<<20))...), ipctest.Rows(sample))
		if bytes[0] > bytes[1]/2 {
			t.Errorf("the packed frames took %d bytes, and the plain ones %d", bytes[0], bytes[1])
		}
	})
}

func TestPackingResumesWhenTheRowsChange(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		const rows = 10_000
		n.shape = func(l *link) { l.source.Conn = paced{l.source.Conn, 100 * cc.Mbps} }
		n.run(offer, Config{}, func(s *Sender) error {
			s.framer.packing = packed(1, 1)
			for i := range int64(20) {
				check(t, s.Write(t.Context(), numbers(memory.DefaultAllocator, i*rows, (i+1)*rows)))
				time.Sleep(50 * time.Millisecond)
			}
			return nil
		})
		r := n.start(1 << 20)
		ipctest.ReadAll(t, r)
		if plain := r.Stats().WireBytes / (8 * rows); plain < 1 || plain > 5 {
			t.Errorf("%d batches of 20 were plain", plain)
		}
	})
}
