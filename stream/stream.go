// Package stream carries one source's Arrow record batches to one sink, exactly
// once and in order, striped over any number of reliable connections.
//
// A source calls [Dial] and writes to the [Sender]. The sink takes a [Receiver]
// from its [Listener], accepts or refuses it, reads it, and commits. Memory is
// bounded by credit, which the sink returns as it reads. A broken connection is
// dialled again and what it lost is sent again; a restarted source goes on from
// the sink's position.
//
// The package sends no heartbeats. Its connections must fail by themselves when
// the peer is gone, and well within [Config.Timeout].
package stream

import (
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"go.uber.org/zap"

	"github.com/braid-fabric/braid/internal/net/feature"
)

// The ways in which a stream fails.
var (
	// ErrRefused means that the sink would not take the stream.
	ErrRefused = errors.New("refused by the sink")
	// ErrGone is a refusal that sends the source elsewhere: the sink has no such
	// target. Dial returns it if the cause given to Receiver.Abort wraps it. It also
	// ends a durable stream that may be taken up again.
	ErrGone = errors.New("the sink does not want this stream")
	// ErrAborted means that one end gave up. The error's text has its reason.
	ErrAborted = errors.New("aborted")
	// ErrTimeout means that there was no connection for Config.Timeout.
	ErrTimeout = errors.New("timed out")
	// ErrProtocol means that the peer sent something malformed or over a limit.
	ErrProtocol = errors.New("protocol violation")
	// ErrCommitted is what a Sender returns for a write after the sink has
	// committed: the sink has succeeded, and needs no more rows.
	ErrCommitted = errors.New("the sink has committed and needs no more rows")
)

// Config holds the settings of either end. The zero value is usable.
type Config struct {
	// Timeout is how long a stream may be without any connection. Zero means
	// one minute, and a negative value for ever.
	Timeout time.Duration
	// Connections is how many a sender keeps open, from 1 (the default) to 64.
	Connections int
	// Compression is what a sender applies to its batches. The default is Auto.
	Compression Compression
	// Authorizer, unless it is nil, decides which connections a Listener takes.
	Authorizer Authorizer
	// Logger hears of lost connections and restarts. It may be nil.
	Logger *zap.Logger
}

// An Authorizer is asked about each connection, before that can join or replace a stream.
type Authorizer interface {
	// Authorize refuses a connection by an error. Only the offer's names are set.
	// It is called again when the connection has ended. If the error then matches ErrGone,
	// the stream does not wait for its source to return.
	Authorize(conn net.Conn, offer Offer) error
}

// Compression is how batches are made smaller on the wire.
type Compression uint8

// The choices. All of them are lossless.
const (
	// Auto packs batches column by column while that makes the job faster, and
	// the harder the slower the link is. It works with a sink of any release.
	Auto Compression = iota
	// LZ4 and Zstd compress each batch as a whole. LZ4 costs less CPU; Zstd sends
	// fewer bytes.
	LZ4
	Zstd
	// Uncompressed sends batches as they lie in memory.
	Uncompressed
	// Columnar packs as Auto does on a slow link, but on any link, for one whose
	// bytes are paid for. Dial fails with ErrRefused if the sink is too old for it.
	Columnar
)

var compressionNames = [...]string{Auto: "auto", LZ4: "lz4", Zstd: "zstd", Uncompressed: "none", Columnar: "columnar"}

// ParseCompression reads "auto", "none", "lz4", "zstd" or "columnar".
func ParseCompression(name string) (Compression, error) {
	for c, known := range compressionNames {
		if name == known {
			return Compression(c), nil
		}
	}
	return 0, fmt.Errorf("unknown compression %q: use auto, none, lz4, zstd or columnar", name)
}

func (c Compression) String() string {
	if int(c) >= len(compressionNames) {
		return fmt.Sprintf("Compression(%d)", uint8(c))
	}
	return compressionNames[c]
}

// Offer is what a source says of itself. Target, Stream and Source together
// identify a stream at its sink.
type Offer struct {
	// Target is free text that tells apart the consumers behind one Listener.
	Target string
	// Stream is the name that the rows are published under.
	Stream string
	// Source names the sender, and stays the same when it restarts.
	Source string
	// Fingerprint is equal only for equal rows in equal order. A source without
	// one cannot be resumed after a restart.
	Fingerprint string
	// Schema is that of the records given to Sender.Write.
	Schema *arrow.Schema
	// Features are those that the caller would act on. Only package fabric sets them.
	Features feature.Set
}

// Terms is what a sink asks of a source. The Sender applies Columns; the rest
// is for its caller to honour.
type Terms struct {
	// Columns are the only ones to send, in this order. Empty means all.
	Columns []string
	// Order names the columns that the sink needs watermarks for.
	Order []string
	// Keys are the columns that rows are partitioned by.
	Keys []string
	// Partition is the sink's share, of Partitions. Zero of zero is everything.
	Partition, Partitions int
	// Features are those of the offer's that the sink takes. Only package fabric sets them.
	Features feature.Set
}

// Stats is a snapshot of either end. Drained, Backlog and Window count bytes as
// the sink holds them: a packed batch stays packed until it is read, while LZ4 and
// Zstd are undone on arrival.
type Stats struct {
	// Rows and Bytes have been written by the source, or have arrived in order
	// at the sink. Bytes are those of the Arrow arrays, before any compression.
	Rows, Bytes int64
	// WireBytes have crossed the connections, repeats included.
	WireBytes int64
	// Drained is the bytes that the sink's reader has taken.
	Drained int64
	// Backlog is the bytes that wait: to be read at the sink, and to be
	// acknowledged at the source.
	Backlog int64
	// Window is the credit that the sink allows.
	Window int64
	// Waited is how long Receiver.Next has been blocked, the current call included.
	Waited time.Duration
	// InputWait, CreditWait and PathWait are how long the source has waited: for
	// its next write, for the sink to read what it holds, and for bytes that were
	// still on their way. The sink has them as of a recent frame.
	InputWait, CreditWait, PathWait time.Duration
	// Confirmed is the rows of a durable source's input that the sink's checkpoint covers.
	Confirmed int64
	// Connections is the number now open, and Breaks the number lost so far.
	Connections, Breaks int
	// Ended is whether the last row has been written, or has arrived.
	Ended bool
}
