package stream

import (
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/net/feature"
)

func durableOffer(epoch uint64) Offer {
	return Offer{Stream: "s", Source: "ewr", Schema: counting, Features: feature.Set{
		Durable: &feature.Durable{Job: "source", Epoch: epoch}, Idle: &struct{}{},
	}}
}

func durableTerms(input, rows int64) Terms {
	return Terms{Features: feature.Set{Durable: &feature.Durable{Job: "sink", Input: input, Rows: rows}}}
}

func durableHello(t testing.TB) []byte {
	h := helloFor(t, counting)
	h.Features.Set = durableOffer(1).Features
	return h.frame()
}

func (n *network) resume(input, rows, window int64) *Receiver {
	r := n.accept()
	check(n.t, r.Start(durableTerms(input, rows), window))
	return r
}

func untilDone(s *Sender) error {
	<-s.Done()
	return nil
}

// Each session resumes where the last one was dropped, in batches of other sizes, over connections that break.
func TestBarriersSayWhereToResume(t *testing.T) {
	const total = 3000
	for seed := range uint64(40) {
		simulate(t, func(t *testing.T, n *network) {
			random := rand.New(rand.NewPCG(seed, 0))
			var writes atomic.Uint64
			var committing atomic.Bool // If the source's last word is lost, Commit rightly says so.
			n.shape = func(l *link) {
				l.toSink = func([]byte) error {
					if writes.Add(1)%(20+seed) == 0 && !committing.Load() {
						return errCut
					}
					return nil
				}
			}
			var input, rows int64
			for epoch, ended := uint64(1), false; !ended; epoch++ {
				size := 1 + random.Int64N(200)
				config := Config{Connections: 1 + random.IntN(3), Compression: []Compression{Uncompressed, Columnar}[random.IntN(2)]}
				p := n.run(durableOffer(epoch), config, func(s *Sender) (err error) {
					s.OnCommit(func() error { return nil })
					for at := s.Terms().Features.Durable.Input; at < total && err == nil; at += size {
						end := min(at+size, total)
						err = s.Send(t.Context(), feature.Step{Rows: numbers(memory.DefaultAllocator, at, end), Barrier: end})
					}
					return err
				})
				r := n.resume(input, rows, 1+random.Int64N(4000))
				for range random.IntN(30) {
					step, err := r.Read(t.Context())
					if ended = errors.Is(err, io.EOF); ended {
						break
					}
					switch check(t, err); {
					case step.Rows == nil && step.Barrier != input+rows:
						t.Fatalf("seed %d: a barrier at %d follows %d rows", seed, step.Barrier, input+rows)
					case step.Rows == nil:
						input, rows = step.Barrier, 0
					case step.Rows.Column(0).(*array.Int64).Value(0) != input+rows:
						t.Fatalf("seed %d: %v follows %d rows", seed, step.Rows, input+rows)
					default:
						rows += step.Rows.NumRows()
						step.Rows.Release()
					}
				}
				if committing.Store(ended); ended {
					check(t, errors.Join(r.Commit(t.Context()), <-p.result))
				} else {
					r.Abort(ErrGone)
					wantError(t, <-p.result, ErrGone, "")
				}
			}
			if input != total || rows != 0 {
				t.Errorf("seed %d: it ended at %d and %d", seed, input, rows)
			}
		})
	}
}

func TestBarrierCostsALiveRowTwoBytesAndNoPacket(t *testing.T) {
	const rows = 100
	cost := func(barriers bool) (bytes, writes int64) {
		simulate(t, func(t *testing.T, n *network) {
			var count atomic.Int64
			n.shape = func(l *link) { l.toSink = func([]byte) error { count.Add(1); return nil } }
			p := n.run(durableOffer(1), Config{}, func(s *Sender) error {
				for i := range int64(rows) {
					time.Sleep(time.Second)
					step := feature.Step{Rows: bound(1e9 + i)}
					if barriers {
						step.Barrier = 1e9 + i + 1
					}
					check(t, s.Send(t.Context(), step))
				}
				return untilDone(s)
			})
			r := n.resume(1e9, 0, 1<<20)
			time.Sleep((rows + 1) * time.Second)
			bytes, writes = r.Stats().WireBytes, count.Load()
			r.Abort(ErrGone)
			wantError(t, <-p.result, ErrGone, "")
		})
		return bytes, writes
	}
	plainBytes, plainWrites := cost(false)
	if bytes, writes := cost(true); bytes != plainBytes+2*rows || writes != plainWrites {
		t.Errorf("%d bytes in %d writes became %d in %d", plainBytes, plainWrites, bytes, writes)
	}
}

func TestLaterEpochReplacesAProcessThatStillAnswers(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		earlier := n.run(durableOffer(1), Config{}, untilDone)
		first := n.resume(0, 0, 1<<20)
		wantError(t, <-n.run(durableOffer(1), Config{}, untilDone).result, ErrRefused, "a live source named ewr")
		began := time.Now()
		n.run(durableOffer(2), Config{}, untilDone)
		second := n.resume(0, 0, 1<<20)
		if waited := time.Since(began); waited > 0 {
			t.Errorf("the later process waited %v", waited)
		}
		wantError(t, first.Err(), ErrGone, "restarted")
		wantError(t, <-earlier.result, ErrGone, "")
		second.Abort(ErrGone)
	})
}

func TestCommitIsHeardOnlyOnceTheSourceHasRecordedIt(t *testing.T) {
	for _, failure := range []error{nil, errCut} {
		simulate(t, func(t *testing.T, n *network) {
			var order []string
			p := n.run(durableOffer(1), Config{}, func(s *Sender) error {
				s.OnCommit(func() error {
					time.Sleep(time.Minute)
					order = append(order, "recorded")
					return failure
				})
				return nil
			})
			r := n.resume(0, 0, 1<<20)
			r.Confirm(5)
			err := r.Commit(t.Context())
			if order = append(order, "heard"); !slices.Equal(order, []string{"recorded", "heard"}) || (err == nil) != (failure == nil) {
				t.Errorf("%v, and the commit gave %v", order, err)
			}
			if got := (<-p.sender).Stats().Confirmed; got != 5 {
				t.Errorf("%d rows are confirmed", got)
			}
		})
	}
}

func TestSessionIsGivenUpSoonWhateverTheTimeout(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		p := n.run(durableOffer(1), Config{Timeout: -1}, func(s *Sender) error {
			check(t, s.Send(t.Context(), feature.Step{Rows: bound(0)}))
			return untilDone(s)
		})
		r := n.resume(0, 0, 1<<20)
		synctest.Wait()
		p.cutOff(true)
		time.Sleep(2 * sessionTimeout)
		if !isClosed((<-p.sender).Done()) || !r.Next() || r.Next() {
			t.Fatal("the source should be done, and the sink give the row that came")
		}
		wantError(t, r.Err(), ErrGone, "no connection")
		wantError(t, <-p.result, ErrGone, "no connection")
	})
}

func TestIdleComesOnceAndOutlastsAnInterruptedRead(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		n.run(durableOffer(1), Config{}, func(s *Sender) error {
			time.Sleep(time.Minute)
			return errors.Join(s.Send(t.Context(), feature.Step{Idle: true}), s.Send(t.Context(), feature.Step{Idle: true}))
		})
		r := n.resume(0, 0, 1<<20)
		defer r.Abort(ErrGone)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, err := r.Read(ctx)
		wantError(t, err, context.DeadlineExceeded, "")
		if step, err := r.Read(t.Context()); err != nil || !step.Idle {
			t.Errorf("got %v, %v", step, err)
		}
		_, err = r.Read(t.Context())
		wantError(t, err, io.EOF, "")
	})
}

func TestSinkWithoutTheFeatureIsToldOfState(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		p := n.run(durableOffer(1), Config{}, untilDone)
		r := n.start(1 << 20)
		wantError(t, <-p.result, feature.ErrState, "`state`, which needs the feature durable/1")
		wantError(t, r.Err(), ErrAborted, "`state`, which needs the feature durable/1")
	})
}
