package stream

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc/ipctest"
	"github.com/braid-fabric/braid/internal/arrow/watermark"
	"github.com/braid-fabric/braid/transport/cc"
)

func wantError(t *testing.T, err, kind error, text string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), text) {
		t.Fatalf("got %v, want %v with %q", err, kind, text)
	}
}

// cross sends records whole and in slices, with each codec.
func cross(t *testing.T, schema *arrow.Schema, records []arrow.Record) {
	want := ipctest.Rows(records...)
	ones, sevens := ipctest.Slices(records, 1), ipctest.Slices(records, 7)
	for _, way := range []struct {
		Compression
		batches []arrow.Record
	}{
		{Uncompressed, records}, {LZ4, records}, {Zstd, records}, {Columnar, records}, {Auto, records},
		{Uncompressed, ones}, {Columnar, ones}, {LZ4, sevens}, {Columnar, sevens},
	} {
		simulate(t, func(t *testing.T, n *network) {
			p := n.send(Offer{Schema: schema}, Config{Connections: 3, Compression: way.Compression}, way.batches...)
			r := n.start(64 << 10)
			if !r.Schema().Equal(schema) || !r.Schema().Metadata().Equal(schema.Metadata()) {
				t.Errorf("the schema became %v", r.Schema())
			}
			ipctest.Same(t, ipctest.Rows(ipctest.ReadAll(t, r)...), want)
			check(t, r.Commit(t.Context()))
			check(t, <-p.result)
		})
	}
}

func TestEveryLayoutCrosses(t *testing.T) {
	sample := ipctest.Sample(t, 400)
	cross(t, sample.Schema(), []arrow.Record{sample})
}

func TestGoldFilesCross(t *testing.T) {
	ipctest.Gold(t, func(t *testing.T, _ string, schema *arrow.Schema, records []arrow.Record) { cross(t, schema, records) })
}

func TestOnlyWantedColumnsCross(t *testing.T) {
	sample := ipctest.Sample(t, 1000)
	simulate(t, func(t *testing.T, n *network) {
		p := n.send(Offer{Schema: sample.Schema()}, Config{Compression: Uncompressed}, sample)
		r := n.accept()
		terms := Terms{Columns: []string{"dictionary7", "int640"}, Order: []string{"a"}, Keys: []string{"b"}, Partition: 1, Partitions: 2}
		check(t, r.Start(terms, 1<<20))
		if got := (<-p.sender).Terms(); fmt.Sprint(got) != fmt.Sprint(terms) {
			t.Errorf("the source heard %v", got)
		}
		want := array.NewRecord(r.Schema(), []arrow.Array{sample.Column(7), sample.Column(0)}, 1000)
		ipctest.Same(t, ipctest.Rows(ipctest.ReadAll(t, r)...), ipctest.Rows(want))
		if wire := r.Stats().WireBytes; wire > 12_000 {
			t.Errorf("%d bytes crossed for rows of 10 bytes", wire)
		}
	})
}

func TestUnknownColumnFailsBothEnds(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		p := n.send(offer, Config{})
		if err := n.accept().Start(Terms{Columns: []string{"m"}}, 1); err == nil {
			t.Error("Start succeeded")
		}
		wantError(t, <-p.result, ErrRefused, `"m"`)
	})
}

func TestCompressionShrinksWhatItCan(t *testing.T) {
	rising, noise := numbers(memory.DefaultAllocator, 0, 50_000), scrambled(memory.DefaultAllocator, 0, 50_000)
	for _, codec := range []Compression{LZ4, Zstd, Columnar, Auto} {
		for record, most := range map[arrow.Record]float64{rising: 0.6, noise: 1} {
			simulate(t, func(t *testing.T, n *network) {
				n.send(offer, Config{Compression: codec}, record)
				r := n.start(1 << 20)
				ipctest.Same(t, ipctest.Rows(ipctest.ReadAll(t, r)...), ipctest.Rows(record))
				if stats := r.Stats(); float64(stats.WireBytes) > most*float64(stats.Bytes) {
					t.Errorf("%s sent %d bytes as %d", codec, stats.Bytes, stats.WireBytes)
				}
			})
		}
	}
}

func TestStalledReaderBoundsMemoryAndTimesNothingOut(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		const total, window = 400_000, 128 << 10
		p := n.send(offer, Config{Connections: 2}, count(total, total)...)
		r := n.accept()
		time.Sleep(time.Hour) // a sink may take its time to answer, too
		check(t, r.Start(Terms{}, window))
		s := <-p.sender
		next := readCount(t, r, 0, 1000)
		time.Sleep(time.Hour)
		if backlog := r.Stats().Backlog; backlog < window*3/4 || backlog > window*5/4 {
			t.Errorf("%d bytes wait in a window of %d", backlog, window)
		}
		if stats := s.Stats(); stats.CreditWait < 59*time.Minute || stats.PathWait > time.Second || stats.Backlog != 0 {
			t.Errorf("the source reports %+v", stats)
		}
		r.SetWindow(8 * window)
		time.Sleep(time.Second)
		if backlog := r.Stats().Backlog; backlog < 8*window {
			t.Errorf("only %d bytes wait in the larger window", backlog)
		}
		r.SetWindow(1)
		complete(t, r, p, next, total)
	})
}

func TestRowLargerThanTheWindowPasses(t *testing.T) {
	b := array.NewRecordBuilder(memory.DefaultAllocator, arrow.NewSchema([]arrow.Field{{Name: "s", Type: arrow.BinaryTypes.String}}, nil))
	want := []string{"a", strings.Repeat("b", maxCompressed+1), "c"}
	b.Field(0).(*array.StringBuilder).AppendValues(want, nil)
	record := b.NewRecord()
	for _, compression := range []Compression{LZ4, Columnar} {
		simulate(t, func(t *testing.T, n *network) {
			n.send(Offer{Schema: record.Schema()}, Config{Compression: compression}, record)
			var got []string
			for _, batch := range ipctest.ReadAll(t, n.start(1000)) {
				got = append(got, batch.Column(0).ValueStr(0))
			}
			if !slices.Equal(got, want) {
				t.Errorf("got %d other rows", len(got))
			}
		})
	}
}

func TestSlowConnectionCarriesLess(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		n.shape = func(l *link) { l.toSink = delay(time.Duration(1+9*len(n.links)) * time.Millisecond) }
		const total = 1 << 20
		p := n.send(offer, Config{Connections: 2}, count(total, 4096)...)
		r := n.start(4 << 20)
		s := <-p.sender
		s.SetRateLimit(100 * cc.Mbps)
		complete(t, r, p, 0, total)
		fast, slow := n.link(0).source, n.link(1).source
		if f, s := fast.written.Load(), slow.written.Load(); s < f/20 || s > f/2 {
			t.Errorf("the fast connection carried %d bytes and the slow one %d", f, s)
		}
		if f, s := fast.rate.Load(), slow.rate.Load(); f != 50e6 || s != 50e6 {
			t.Errorf("the connections were limited to %d and %d", f, s)
		}
		if stats := s.Stats(); stats.PathWait <= stats.CreditWait {
			t.Errorf("the source blames the sink: %+v", stats)
		}
	})
}

func TestFullConnectionHoldsUpNoOther(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		n.shape = func(l *link) {
			if l.toSource = delay(50 * time.Millisecond); len(n.links) == 1 {
				l.toSink = delay(time.Second)
			}
		}
		const total = 1 << 20
		records := count(total, 4096)
		p := n.run(offer, Config{Connections: 2}, func(s *Sender) (err error) {
			time.Sleep(2 * time.Second) // until both are up
			for _, record := range records {
				err = errors.Join(err, s.Write(t.Context(), record))
			}
			return err
		})
		r := n.start(16 << 20)
		time.Sleep(2500 * time.Millisecond)
		if carried := n.link(0).source.written.Load(); carried < 8*total*9/10 {
			t.Errorf("the free connection has carried only %d bytes", carried)
		}
		complete(t, r, p, 0, total)
	})
}

func bound(v int64) arrow.Record { return numbers(memory.DefaultAllocator, v, v+1) }

// events describes a stream's next batches and watermarks.
func events(r *Receiver, n int) string {
	var seen []string
	for len(seen) < n && r.Next() {
		if bound, ok := watermark.Bound(r.Record()); ok {
			seen = append(seen, "mark "+bound.Column(0).ValueStr(0))
		} else {
			seen = append(seen, fmt.Sprint(r.Record().Column(0)))
		}
	}
	return strings.Join(seen, ", ")
}

func TestWatermarkNeverWaitsForCredit(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		marked := make(chan struct{})
		n.run(offer, Config{}, func(s *Sender) error {
			ctx := t.Context()
			err := errors.Join(s.Write(ctx, bound(1)), s.Watermark(bound(2), 2), s.Watermark(bound(3), 3))
			close(marked)
			return errors.Join(err, s.Write(ctx, bound(4)), s.Write(ctx, watermark.New(counting, bound(5))))
		})
		r := n.start(1)
		<-marked
		if got, want := events(r, 9), "[1], mark 3, [4], mark 5"; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	})
}

func TestWatermarkLeavesItsDictionaryBehind(t *testing.T) {
	sample := ipctest.Sample(t, 10)
	last := sample.NewSlice(3, 4)
	// A mark is packed only if its columns are the stream's.
	for schema, most := range map[*arrow.Schema]int64{counting: 8000, sample.Schema(): 400} {
		simulate(t, func(t *testing.T, n *network) {
			n.run(Offer{Schema: schema}, Config{}, func(s *Sender) error { return s.Watermark(last, 4) })
			r := n.start(1 << 20)
			got, _ := watermark.Bound(ipctest.ReadAll(t, r)[0])
			if wire := r.Stats().WireBytes; wire > most || !got.Schema().Equal(sample.Schema()) {
				t.Errorf("%d bytes brought a mark of %v", wire, got.Schema())
			}
			ipctest.Same(t, ipctest.Rows(got), ipctest.Rows(last))
			if size := got.Column(7).(*array.Dictionary).Dictionary().Len(); size != 1 {
				t.Errorf("its dictionary has %d values", size)
			}
		})
	}
}

func TestSenderReleasesEveryRecord(t *testing.T) {
	for i := range 4 {
		abort, compression := i%2 == 1, []Compression{Uncompressed, Columnar}[i/2]
		simulate(t, func(t *testing.T, n *network) {
			mem := memory.NewCheckedAllocator(memory.DefaultAllocator)
			record := scrambled(mem, 0, 100_000)
			p := n.send(offer, Config{Connections: 2, Compression: compression}, record)
			r := n.start(64 << 10)
			if next := readCount(t, r, 0, 5000); abort {
				r.Abort(errCut)
				wantError(t, <-p.result, ErrAborted, "cut")
			} else {
				complete(t, r, p, next, 100_000)
			}
			record.Release()
			mem.AssertSize(t, 0)
		})
	}
}

func TestSourceSucceedsOnlyOnCommit(t *testing.T) {
	for text, end := range map[string]func(*Receiver, *Listener){
		`disk is full\x1b`:   func(r *Receiver, _ *Listener) { r.Abort(errors.New("the disk is full\x1b")) },
		"without committing": func(r *Receiver, _ *Listener) { r.Release() },
		"shutting down":      func(_ *Receiver, l *Listener) { _ = l.Close() },
	} {
		simulate(t, func(t *testing.T, n *network) {
			p := n.send(offer, Config{}, count(10, 3)...)
			r, first := n.start(1<<20), n.listener
			readCount(t, r, 0, 10)
			time.Sleep(time.Hour)
			if len(p.result) > 0 {
				t.Fatal("the source did not wait for a verdict")
			}
			end(r, first)
			wantError(t, <-p.result, ErrAborted, text)
			if r.Commit(t.Context()) == nil {
				t.Error("a commit followed the abort")
			}
		})
	}
}

func TestEarlyCommitIsSuccess(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		// The first connection is so congested that the answer must go round it.
		n.shape = func(l *link) {
			if len(n.links) == 0 {
				l.toSink = delay(10 * time.Second)
			}
		}
		p := n.send(offer, Config{}, count(100_000, 1000)...)
		r := n.start(64 << 10)
		readCount(t, r, 0, 1)
		began := time.Now()
		check(t, r.Commit(t.Context()))
		if waited := time.Since(began); waited > time.Second {
			t.Errorf("the commit took %s", waited)
		}
		check(t, <-p.result)
		if r.Next() || !errors.Is(r.Err(), ErrCommitted) {
			t.Errorf("reading on gave %v", r.Err())
		}
	})
}

func TestSourceFailureReachesTheSink(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		bad := errors.New("row 7 is ragged")
		p := n.run(offer, Config{Connections: 2}, func(s *Sender) error { return errors.Join(s.Write(t.Context(), bound(0)), bad) })
		r := n.start(1)
		<-r.Done()
		wantError(t, r.Err(), ErrAborted, "source ewr of stream counts: aborted by the source: row 7 is ragged")
		wantError(t, <-p.result, bad, "")
	})
}

func TestAnotherStreamsCommitIsNoSuccess(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		p := n.run(offer, Config{}, func(*Sender) error { return fmt.Errorf("reading upstream: %w", ErrCommitted) })
		n.start(1)
		wantError(t, <-p.result, ErrAborted, "upstream")
	})
}

func TestRefusals(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		p := n.send(offer, Config{})
		n.accept().Abort(errors.New("it expects 3 sources"))
		wantError(t, <-p.result, ErrRefused, "3 sources")

		p = n.send(offer, Config{})
		n.accept().Abort(fmt.Errorf("job 7: %w", ErrGone))
		wantError(t, <-p.result, ErrGone, "")

		ctx, cancel := context.WithCancelCause(t.Context())
		accepted := make(chan *Receiver, 1)
		go func() {
			r, _ := n.listener.Accept(ctx)
			accepted <- r
			cancel(errCut)
		}()
		_, err := Dial(ctx, (&process{n: n}).dial, offer, Config{})
		wantError(t, err, errCut, "")
		wantError(t, (<-accepted).Err(), ErrAborted, errCut.Error())
	})
}

func TestSinkLearnsThatTheSourceIsSlow(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		p := n.run(offer, Config{}, func(s *Sender) error {
			time.Sleep(time.Minute)
			return s.Write(t.Context(), bound(0))
		})
		r := n.start(1 << 20)
		complete(t, r, p, 0, 1)
		if stats := r.Stats(); stats.Waited != time.Minute || stats.InputWait != time.Minute || stats.PathWait != 0 {
			t.Errorf("the sink reports %+v", stats)
		}
	})
}
