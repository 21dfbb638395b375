package stream

import (
	"bytes"
	"testing"
	"testing/synctest"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc/ipctest"
)

// offering returns a hello with this JSON for its features.
func offering(t *testing.T, features string) []byte {
	text := `{"stream":"s","source":"ewr","run":"1","features":` + features + "}\n"
	return appendFrame(nil, kindHello, version, append([]byte(text), helloFor(t, counting).schema...))
}

func TestSinkAgreesOnlyToWhatBothHave(t *testing.T) {
	for offered, agreed := range map[string]string{
		`null`: `"partitions":0,"offset"`,
		`{"columnar/2":{},"filter/1":{"where":"n > 1"}}`: `"partitions":0,"offset"`,
		`{"columnar/1":{"later":true},"columnar/2":{}}`:  `"features":{"columnar/1":{"budget":524288}},`,
	} {
		simulate(t, func(t *testing.T, n *network) {
			answer, err := play(t, n, offering(t, offered), header{kind: kindEnd}.append(nil))
			if err != nil || !bytes.Contains(answer, []byte(agreed)) {
				t.Errorf("to %s it answered %q, and ended with %v", offered, answer, err)
			}
		})
	}
}

func TestFeatureThatWasNotAgreedIsRefused(t *testing.T) {
	simulate(t, func(t *testing.T, n *network) {
		_, err := play(t, n, offering(t, `{}`), batchFrame(t, bound(1), codecColumnar, func(*header) {}))
		wantError(t, err, ErrProtocol, "columnar/1")
	})
}

// Frames of the earlier runs still wait at the sink when a later one begins.
func TestRestartedSourceMayUseOtherFeatures(t *testing.T) {
	sample := ipctest.Sample(t, 900)
	offer, batches := Offer{Fingerprint: "v1", Schema: sample.Schema()}, ipctest.Slices([]arrow.Record{sample}, 100)
	simulate(t, func(t *testing.T, n *network) {
		var r *Receiver
		for run, compression := range []Compression{Uncompressed, Columnar, Columnar, Zstd} {
			p := n.run(offer, Config{Compression: compression}, func(s *Sender) (err error) {
				for _, batch := range batches[:2*run+2] {
					check(t, s.Write(t.Context(), batch))
				}
				<-s.Done()
				return nil
			})
			if r == nil {
				r = n.start(1 << 20)
			}
			synctest.Wait()
			if rows := r.Stats().Rows; rows != int64(200*run+200) {
				t.Fatalf("%d rows have arrived after run %d", rows, run)
			}
			p.cutOff(true)
		}
		n.send(offer, Config{}, sample)
		ipctest.Same(t, ipctest.Rows(ipctest.ReadAll(t, r)...), ipctest.Rows(sample))
	})
}
