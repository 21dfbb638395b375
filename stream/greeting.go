package stream

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/arrow/annotation"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// version is the value of a hello's header. Every version keeps that header and
// the refusal as they are, so that a mismatch is always explained.
const version = 1

// hello opens every connection.
type hello struct {
	Target      string `json:"target"`
	Stream      string `json:"stream"`
	Source      string `json:"source"`
	Fingerprint string `json:"fingerprint"`
	// Run is random, and tells a restarted source from a reconnecting one.
	Run string `json:"run"`
	// Lane numbers the connection, which replaces an older one of that number.
	Lane int `json:"lane"`
	// Joined says that this run has been welcomed before, and so may have
	// forgotten rows that a sink acknowledged.
	Joined bool `json:"joined"`
	// Features are those that the source would use.
	Features features `json:"features,omitzero"`

	schema []byte // an Arrow IPC schema message, which follows the JSON and a newline
}

func (h hello) check() error {
	for _, name := range []string{h.Target, h.Stream, h.Source, h.Fingerprint, h.Run} {
		if len(name) > maxName {
			return fmt.Errorf("the name %s is longer than %d bytes", suggest.Quote(name), maxName)
		}
	}
	for _, name := range []string{h.Stream, h.Source} {
		if suggest.Printable(name) != name {
			return fmt.Errorf("the name %s has control characters", suggest.Quote(name))
		}
	}
	// The lane beyond the last is for a last word.
	if h.Lane < 0 || h.Lane > maxConnections {
		return fmt.Errorf("a stream has at most %d connections", maxConnections)
	}
	return checkDurable(h.Features.Durable)
}

func (h hello) frame() []byte {
	text, _ := json.Marshal(h) // strings and numbers cannot fail
	return appendFrame(nil, kindHello, version, append(append(text, '\n'), h.schema...))
}

func readHello(r io.Reader) (h hello, schema *arrow.Schema, err error) {
	head, err := readHeader(r, true)
	switch {
	case head.kind == kindHello && head.value != version:
		return h, nil, violation("the source speaks version %d of the stream protocol and the sink version %d; run the same release on both",
			head.value, version)
	case errors.Is(err, ErrProtocol) || err == nil && head.kind != kindHello:
		return h, nil, violation("this is not a Braid stream")
	case err != nil:
		return h, nil, err
	}
	payload, err := readPayload(r, head)
	if err != nil {
		return h, nil, err
	}
	var text []byte
	text, h.schema, _ = bytes.Cut(payload, []byte{'\n'})
	if err = json.Unmarshal(text, &h); err == nil {
		err = h.check()
	}
	if err != nil {
		return h, nil, violation("bad hello: %s", suggest.Printable(err.Error()))
	}
	decoder, err := arrowipc.NewDecoder(h.schema)
	if err != nil {
		return h, nil, fmt.Errorf("%w: %w", ErrProtocol, err)
	}
	return h, decoder.Schema(), nil
}

// welcome accepts a stream, and says where this run of the source begins.
type welcome struct {
	Columns    []int    `json:"columns"`
	Order      []string `json:"order"`
	Keys       []string `json:"keys"`
	Partition  int      `json:"partition"`
	Partitions int      `json:"partitions"`
	// Features are those of the source's that the sink has too.
	Features features `json:"features,omitzero"`
	position
}

// position is how far a stream has come.
type position struct {
	Offset int64 `json:"offset"`
	Rows   int64 `json:"rows"`
	// Marked is the least place in the input that a new watermark may have.
	Marked int64 `json:"marked"`
}

func (w welcome) append(b []byte) []byte {
	text, _ := json.Marshal(w) // strings and numbers cannot fail
	return appendFrame(b, kindWelcome, 0, text)
}

func parseWelcome(payload []byte, offer Offer) (w welcome, err error) {
	if err = json.Unmarshal(payload, &w); err == nil {
		err = w.check(offer)
	}
	if err != nil {
		return w, violation("bad welcome: %s", suggest.Printable(err.Error()))
	}
	return w, nil
}

func (w welcome) check(offer Offer) error {
	schema := offer.Schema
	if w.Partition < 0 || w.Partitions < 0 || w.Partition >= max(w.Partitions, 1) {
		return fmt.Errorf("there is no partition %d of %d", w.Partition, w.Partitions)
	}
	if w.Offset < 0 || w.Offset > maxOffset || w.Rows < 0 {
		return errors.New("the position is out of range")
	}
	seen := make([]bool, schema.NumFields())
	for _, column := range w.Columns {
		if column < 0 || column >= len(seen) {
			return fmt.Errorf("there is no column %d", column)
		}
		if seen[column] {
			return fmt.Errorf("column %s is asked for twice", suggest.Quote(schema.Field(column).Name))
		}
		seen[column] = true
	}
	return cmp.Or(within(w.Features.Set, offer.Features), w.Features.check())
}

// project returns the schema of the batches that cross.
func (w welcome) project(schema *arrow.Schema) *arrow.Schema {
	if len(w.Columns) == 0 {
		return schema
	}
	return annotation.Select(schema, w.Columns)
}
