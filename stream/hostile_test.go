package stream

import (
	"bytes"
	"errors"
	"io"
	"net"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc/ipctest"
	"github.com/braid-fabric/braid/internal/net/feature"
)

func helloFor(t testing.TB, schema *arrow.Schema) hello {
	metadata, err := arrowipc.EncodeSchema(schema)
	check(t, err)
	return hello{Stream: "s", Source: "ewr", Run: "1", Features: Config{}.wanted(feature.Set{}), schema: metadata}
}

func framerFor(t testing.TB, schema *arrow.Schema, with codec) *framer {
	config := Config{Compression: Uncompressed}
	if with == codecColumnar {
		config.Compression = Columnar
	}
	f, err := newFramer(Offer{Schema: schema}, welcome{Features: config.wanted(feature.Set{}).accept(feature.Set{}, minBudget)}, config)
	check(t, err)
	return &f
}

// batchFrame returns a record's frame, after change has had its way with the header.
func batchFrame(t testing.TB, record arrow.Record, with codec, change func(*header)) []byte {
	f, err := framerFor(t, record.Schema(), with).frame(record, 0, record.NumRows(), 0)
	check(t, err)
	if with != codecColumnar {
		f.compress = with
	}
	var wire bytes.Buffer
	_, err = (&frameWriter{sink: arrowipc.Gatherer{Sink: &wire}}).write(nil, f)
	check(t, err)
	h, taken, err := newFrameReader(bytes.NewReader(wire.Bytes())).header()
	check(t, err)
	if change(&h); with == codecColumnar {
		return append(h.appendShort(nil, precedent{}), wire.Bytes()[taken:]...)
	}
	return append(h.append(nil), wire.Bytes()[taken:]...)
}

// play sends a sink a hello and then frames, and returns its error and its answer.
func play(t *testing.T, n *network, greeting, frames []byte) (answer []byte, err error) {
	conn, err := (&process{n: n}).dial(t.Context())
	check(t, err)
	answered := make(chan []byte)
	go func() {
		answer, _ := io.ReadAll(conn)
		answered <- answer
	}()
	_, _ = conn.Write(greeting)
	synctest.Wait()
	r := n.listener.takeFresh()
	if r != nil {
		defer r.Release()
		if r.Start(Terms{}, 1<<20) == nil {
			_, _ = conn.Write(frames)
		}
	}
	time.AfterFunc(time.Second, func() { _ = conn.Close() })
	for r != nil && r.Next() {
		check(t, arrowipc.Validate(r.Record()))
	}
	if answer = <-answered; r != nil {
		err = r.Err()
	}
	return answer, err
}

func TestBadFramesFailTheStream(t *testing.T) {
	record := numbers(memory.DefaultAllocator, 0, 1000)
	with := func(change func(*header)) []byte { return batchFrame(t, record, codecNone, change) }
	packed := func(change func(*header)) []byte { return batchFrame(t, record, codecColumnar, change) }
	good := with(func(*header) {})
	after := int64(len(good) - headerSize + frameCost)
	for want, frames := range map[string][]byte{
		"unexpected frame":            with(func(h *header) { h.kind = kindCommit }),
		"the limit is":                with(func(h *header) { h.length, h.size = maxFrame+1, maxFrame+1 }),
		"cannot hold":                 with(func(h *header) { h.codec, h.size = codecZstd, maxCompressed+1 }),
		"does not decompress":         batchFrame(t, record, codecZstd, func(h *header) { h.size-- }),
		"decompresses to":             batchFrame(t, record, codecLZ4, func(h *header) { h.size++ }),
		"declares 1048577 rows":       with(func(h *header) { h.rows = arrowipc.MaxCutRows + 1 }),
		"just the 999 rows":           with(func(h *header) { h.rows-- }),
		"out of range":                with(func(h *header) { h.offset = -1 }),
		"credit ends":                 with(func(h *header) { h.offset = 1 << 20 }),
		"overlaps":                    slices.Concat(good, with(func(h *header) { h.offset = 8 })),
		"ends after 1001":             header{kind: kindEnd, offset: after, value: 1001}.append(slices.Clone(good)),
		"rows follow the end":         slices.Concat(with(func(h *header) { h.offset = frameCost }), header{kind: kindEnd}.append(nil)),
		"watermark's columns":         append(header{kind: kindMark, codec: codecColumnar, length: 2}.append(nil), 1, 1),
		"with codec 3":                with(func(h *header) { h.codec = codecColumnar }),
		"kind 140":                    {shortHeader | 12},
		"kind 19 needs the feature":   header{kind: kindBarrier, value: 1}.appendShort(nil, precedent{}),
		"idle/1":                      header{kind: kindIdle}.appendShort(nil, precedent{}),
		"kind 18 needs the feature":   appendFrame(nil, kindLeave, 0, nil),
		"number is out":               append([]byte{shortHeader}, bytes.Repeat([]byte{0xff}, 10)...),
		"packed frame of":             packed(func(h *header) { h.size = maxCompressed + 1 }),
		"more bytes than it declares": packed(func(h *header) { h.size-- }),
		"declares 1048578 rows":       packed(func(h *header) { h.rows = arrowipc.MaxCutRows + 2 }),
		"position is out":             packed(func(h *header) { h.offset = -1 }),
		"not given":                   appendFrame(nil, kindHeard, 0, nil),
		"invalid Arrow data":          batchFrame(t, ipctest.Sample(t, 3), codecNone, func(*header) {}),
	} {
		t.Run(want, func(t *testing.T) {
			simulate(t, func(t *testing.T, n *network) {
				answer, err := play(t, n, helloFor(t, counting).frame(), frames)
				wantError(t, err, ErrProtocol, want)
				if !bytes.Contains(answer, []byte(want)) {
					t.Errorf("the source was told %q", answer)
				}
			})
		})
	}
}

func TestBadHellosAreExplained(t *testing.T) {
	escape, garbled := helloFor(t, counting), helloFor(t, counting)
	escape.Source, garbled.schema = "\x1b[2J", []byte("not a schema")
	for want, greeting := range map[string][]byte{
		"version 2":          appendFrame(nil, kindHello, 2, nil),
		"not a Braid stream": bytes.Repeat([]byte("x"), headerSize),
		"control characters": escape.frame(),
		"invalid Arrow data": garbled.frame(),
	} {
		simulate(t, func(t *testing.T, n *network) {
			if answer, _ := play(t, n, greeting, nil); !bytes.Contains(answer, []byte(want)) {
				t.Errorf("got %q, want %s", answer, want)
			}
		})
	}
}

func FuzzSink(f *testing.F) {
	sample := ipctest.Sample(f, 4)
	for with := range codecColumnar + 1 {
		for _, record := range []arrow.Record{sample, numbers(memory.DefaultAllocator, 0, 200)} {
			var next header
			frames := batchFrame(f, record, with, func(h *header) { next.offset, next.value = h.end(), h.rows })
			mark, err := framerFor(f, record.Schema(), with).mark(record.NewSlice(0, 1), next.value)
			check(f, err)
			mark.offset = next.offset
			next = mark.header
			frames = append(next.append(frames), mark.pieces[0]...)
			f.Add(helloFor(f, record.Schema()).frame(), header{kind: kindEnd, offset: next.end(), value: next.value}.append(frames))
		}
	}
	f.Add(durableHello(f), slices.Concat(
		header{kind: kindBarrier, value: 300}.appendShort(nil, precedent{}), header{kind: kindIdle}.appendShort(nil, precedent{}),
		appendFrame(nil, kindLeave, 0, nil)))
	f.Fuzz(func(t *testing.T, greeting, frames []byte) {
		simulate(t, func(t *testing.T, n *network) {
			_, err := play(t, n, greeting, frames)
			kinds := []error{nil, ErrProtocol, ErrTimeout, ErrAborted, ErrGone, arrowipc.ErrUnsupported, arrowipc.ErrInvalid}
			if !slices.ContainsFunc(kinds, func(kind error) bool { return errors.Is(err, kind) }) {
				t.Fatalf("an error of no known kind: %v", err)
			}
		})
	})
}

// answer plays a sink that says these bytes, and returns how the source ends.
func answer(t *testing.T, offer Offer, frames []byte) (result error) {
	synctest.Test(t, func(t *testing.T) {
		n := &network{t: t, backlog: make(chan net.Conn)}
		p := n.send(offer, Config{}, count(10, 5)...)
		conn := <-n.backlog
		go func() { _, _ = io.Copy(io.Discard, conn) }()
		_, _ = conn.Write(frames)
		time.Sleep(time.Second)
		n.setDown(true)
		result = <-p.result
	})
	return result
}

func TestBadAnswersFailTheSource(t *testing.T) {
	for want, frames := range map[string][]byte{
		"before the welcome": appendFrame(nil, kindCommit, 0, nil),
		"no column 1":        welcome{Columns: []int{1}}.append(nil),
		"no partition 2":     welcome{Partition: 2, Partitions: 2}.append(nil),
		"a budget of":        welcome{Features: Config{}.wanted(feature.Set{}).accept(feature.Set{}, maxBudget+1)}.append(nil),
		"where it needs 16":  appendNumbers(nil, kindArrivals, int64(1)),
		"durable/1":          appendFrame(nil, kindConfirm, 1, nil),
		"has not offered":    welcome{Features: features{Set: feature.Set{Filter: &feature.Filter{Sort: true}}}}.append(nil),
		"acknowledges":       status{received: 1 << 30}.append(welcome{}.append(nil)),
	} {
		wantError(t, answer(t, offer, frames), ErrProtocol, want)
	}
}

func FuzzSource(f *testing.F) {
	welcomed := status{limit: 1000, window: 1000}.append(welcome{Columns: []int{0}, position: position{Rows: 3}}.append(nil))
	f.Add(appendFrame(appendFrame(slices.Clone(welcomed), kindPing, 1, nil), kindCommit, 0, nil))
	resumed := welcome{Features: features{Set: durableTerms(7, 3).Features}, position: position{Rows: 3}}.append(nil)
	f.Add(appendFrame(appendFrame(status{limit: 1000, window: 1000}.append(resumed), kindConfirm, 9, nil), kindCommit, 0, nil))
	f.Add(appendReason(welcomed, kindAbort, errCut))
	f.Fuzz(func(t *testing.T, frames []byte) {
		for _, offer := range []Offer{offer, durableOffer(1)} {
			if answer(t, offer, frames) == nil && !bytes.Contains(frames, []byte{byte(kindCommit), 0}) {
				t.Fatal("the source succeeded without a commit")
			}
		}
	})
}

func TestFrameIsReadEvenIfNoneFollows(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		conn, err := (&process{n: n}).dial(t.Context())
		check(t, err)
		defer conn.Close()
		go func() { _, _ = io.Copy(io.Discard, conn) }()
		_, _ = conn.Write(helloFor(t, counting).frame())
		r, began := n.start(1<<20), time.Now()
		frame := batchFrame(t, bound(0), codecNone, func(h *header) { h.more = true })
		time.AfterFunc(time.Second, func() { _, _ = conn.Write(frame) })
		if !r.Next() || time.Since(began) > time.Second+reportDelay {
			t.Errorf("after %s: %v", time.Since(began), r.Err())
		}
	})
}
