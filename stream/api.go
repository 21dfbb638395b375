package stream

import (
	"context"
	"errors"
	"net"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/transport/cc"
)

var errUnfinished = errors.New("stream: not implemented yet")

// Sender is the source's end of a stream.
type Sender struct{}

// Dial offers a stream and returns once the sink has accepted it. It calls dial
// for every connection, now and after each break, and retries until Timeout.
func Dial(ctx context.Context, dial func(context.Context) (net.Conn, error), offer Offer, config Config) (*Sender, error) {
	return nil, errUnfinished
}

// Terms returns what the sink asked for.
func (s *Sender) Terms() Terms { return Terms{} }

// Write sends a record, waiting for credit.
func (s *Sender) Write(ctx context.Context, record arrow.Record) error { return errUnfinished }

// Watermark sends a bound, reached after reading so many rows of the input.
func (s *Sender) Watermark(ctx context.Context, bound arrow.Record, read int64) error {
	return errUnfinished
}

// Finish sends the end mark, and returns nil only when the sink has committed.
func (s *Sender) Finish(ctx context.Context) error { return errUnfinished }

// Abort fails the stream at both ends. It does nothing after Finish.
func (s *Sender) Abort(cause error) {}

// Done is closed when the sink has committed or the stream has failed.
func (s *Sender) Done() <-chan struct{} { return nil }

// Err is nil until Done is closed, and then ErrCommitted or the failure.
func (s *Sender) Err() error { return nil }

// SetRateLimit caps all connections together; zero lifts the cap.
func (s *Sender) SetRateLimit(rate cc.Rate) {}

// Conns returns the open connections.
func (s *Sender) Conns() []net.Conn { return nil }

// Stats returns a snapshot.
func (s *Sender) Stats() Stats { return Stats{} }

// Listener sorts incoming connections into streams.
type Listener struct{}

// Listen accepts from inner until that is closed.
func Listen(inner net.Listener, config Config) *Listener { return nil }

// Accept returns the next new stream, which the caller must Start or Abort.
func (l *Listener) Accept(ctx context.Context) (*Receiver, error) { return nil, errUnfinished }

// Close aborts the streams that are left and closes the inner listener.
func (l *Listener) Close() error { return nil }

// Receiver is the sink's end of a stream, and an array.RecordReader.
type Receiver struct{}

// Offer returns what the source said of itself.
func (r *Receiver) Offer() Offer { return Offer{} }

// Start accepts the stream on these terms, with a first window in bytes.
func (r *Receiver) Start(terms Terms, window int64) error { return errUnfinished }

// SetWindow changes the credit.
func (r *Receiver) SetWindow(bytes int64) {}

// Commit tells the source that its rows are safe, and waits until it has heard.
func (r *Receiver) Commit(ctx context.Context) error { return errUnfinished }

// Abort refuses or fails the stream.
func (r *Receiver) Abort(cause error) {}

// Done is closed when the stream has been committed or has failed.
func (r *Receiver) Done() <-chan struct{} { return nil }

// Conns returns the open connections.
func (r *Receiver) Conns() []net.Conn { return nil }

// Stats returns a snapshot.
func (r *Receiver) Stats() Stats { return Stats{} }

func (r *Receiver) Name() string          { return "" }
func (r *Receiver) Schema() *arrow.Schema { return nil }
func (r *Receiver) Next() bool            { return false }
func (r *Receiver) Record() arrow.Record  { return nil }
func (r *Receiver) Err() error            { return errUnfinished }
func (r *Receiver) Retain()               {}
func (r *Receiver) Release()              {}
