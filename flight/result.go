package flight

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/apache/arrow/go/v15/arrow/array"
	arrowflight "github.com/apache/arrow/go/v15/arrow/flight"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
)

const (
	resultName   = "result"
	commitAction = "commit"
	// batchLimit keeps batches under the 4 MiB that gRPC clients take by default.
	batchLimit = 1 << 20
)

// Result describes what a server offers under the descriptor path ["result"].
type Result struct {
	// Servers has the HOST:PORT of each partition's server, in order and as clients
	// reach them. Any of them then lists the endpoints of all. Leave it empty for
	// a result that is not partitioned.
	Servers []string
	// Partition is this server's index in Servers.
	Partition int
	// AwaitCommit makes success wait for the client's "commit" action, which says
	// that it has stored the rows. Without it, as with a pipe, it is enough that
	// they have been sent, even if the client leaves with some megabytes unread.
	AwaitCommit bool
}

type result struct {
	info   *arrowflight.FlightInfo
	ticket []byte

	taken     atomic.Bool
	calls     chan arrowflight.FlightService_DoGetServer
	ctx       context.Context // ends with the download, for its reason
	sent      chan struct{}
	committed chan struct{}
	commit    func()
}

// ServeResult streams rows to the one client that asks for them, reading no
// faster than it does, and then closes the server. The result is not stored, so
// it can be read only once. It returns nil only if every row has been sent.
func (s *Server) ServeResult(ctx context.Context, rows array.RecordReader, offer Result) error {
	encoder, err := arrowipc.NewEncoder(rows.Schema())
	if err != nil {
		return err
	}
	defer encoder.Release()
	r, err := s.newResult(encoder.Schema(), offer)
	if err != nil {
		return err
	}
	var fail context.CancelCauseFunc
	r.ctx, fail = context.WithCancelCause(ctx)
	defer fail(nil)
	if err := s.claim(r, nil); err != nil {
		return err
	}
	go func() {
		<-s.stopped
		fail(net.ErrClosed)
	}()
	if err := r.deliver(rows, encoder, offer.AwaitCommit); err != nil {
		fail(err)
		s.giveUp()
		return err
	}
	return s.drain(ctx)
}

func (s *Server) newResult(schema []byte, offer Result) (*result, error) {
	partitions := max(len(offer.Servers), 1)
	if offer.Partition < 0 || offer.Partition >= partitions {
		return nil, fmt.Errorf("%w: partition %d is not among %d servers", ErrConfig, offer.Partition, len(offer.Servers))
	}
	info := &arrowflight.FlightInfo{
		Schema:           bytes.Join(arrowipc.Message{Metadata: schema}.AppendTo(nil), nil),
		FlightDescriptor: &arrowflight.FlightDescriptor{Type: arrowflight.DescriptorPATH, Path: []string{resultName}},
		TotalRecords:     -1, TotalBytes: -1, // not known
	}
	for i := range partitions {
		// An endpoint without a location is read from the server that listed it.
		endpoint := &arrowflight.FlightEndpoint{Ticket: &arrowflight.Ticket{Ticket: fmt.Appendf(nil, "braid1:%d/%d", i, partitions)}}
		if len(offer.Servers) > 0 {
			if _, _, err := net.SplitHostPort(offer.Servers[i]); err != nil {
				return nil, fmt.Errorf("%w: the server of partition %d: %w", ErrConfig, i, err)
			}
			endpoint.Location = []*arrowflight.Location{{Uri: s.location(offer.Servers[i])}}
		}
		info.Endpoint = append(info.Endpoint, endpoint)
	}
	r := &result{
		info: info, ticket: info.Endpoint[offer.Partition].Ticket.Ticket,
		calls: make(chan arrowflight.FlightService_DoGetServer, 1), sent: make(chan struct{}), committed: make(chan struct{}),
	}
	r.commit = sync.OnceFunc(func() { close(r.committed) })
	return r, nil
}

func (r *result) deliver(rows array.RecordReader, encoder *arrowipc.Encoder, awaitCommit bool) error {
	select {
	case call := <-r.calls:
		if err := r.send(call, rows, encoder); err != nil {
			return err
		}
	case <-r.ctx.Done():
		return context.Cause(r.ctx)
	}
	if close(r.sent); !awaitCommit {
		return nil
	}
	select {
	case <-r.committed:
		return nil
	case <-r.ctx.Done():
		return fmt.Errorf("the client has not committed: %w", context.Cause(r.ctx))
	}
}

func (r *result) send(call arrowflight.FlightService_DoGetServer, rows array.RecordReader, encoder *arrowipc.Encoder) error {
	outcome := func(err error) error {
		if r.ctx.Err() != nil {
			return context.Cause(r.ctx)
		} else if err != nil {
			return fmt.Errorf("%w before the end of the result: %w", ErrClient, err)
		}
		return nil
	}
	if err := call.Send(&arrowflight.FlightData{DataHeader: encoder.Schema()}); err != nil {
		return outcome(err)
	}
	for rows.Next() {
		for from, to := range arrowipc.Cut(rows.Record(), batchLimit) {
			messages, err := encoder.EncodeRows(rows.Record(), from, to)
			if err != nil {
				return err
			}
			for _, m := range messages {
				if err := call.Send(&arrowflight.FlightData{DataHeader: m.Metadata, DataBody: m.JoinBody()}); err != nil {
					return outcome(err)
				}
			}
		}
	}
	if err := rows.Err(); err != nil {
		return err
	}
	return outcome(call.Context().Err())
}

var errNoResult = status.Error(codes.NotFound, "this server takes uploads, and offers no result")

func (v *service) DoGet(ticket *arrowflight.Ticket, call arrowflight.FlightService_DoGetServer) error {
	r := v.server.result
	switch {
	case r == nil:
		return errNoResult
	case !bytes.Equal(ticket.GetTicket(), r.ticket):
		return status.Errorf(codes.NotFound, "this server has only the ticket %q; take tickets and locations from GetFlightInfo", r.ticket)
	case r.taken.Swap(true):
		return status.Error(codes.FailedPrecondition, "the result is streamed as it is computed, and another call has taken it")
	}
	r.calls <- call
	select {
	case <-r.sent:
	case <-r.ctx.Done():
	}
	if r.wasSent() {
		return nil
	}
	return status.Error(codes.Aborted, context.Cause(r.ctx).Error())
}

func (r *result) wasSent() bool {
	select {
	case <-r.sent:
		return true
	default:
		return false
	}
}

func (v *service) GetFlightInfo(_ context.Context, descriptor *arrowflight.FlightDescriptor) (*arrowflight.FlightInfo, error) {
	if v.server.result == nil {
		return nil, errNoResult
	}
	if !slices.Equal(pathOf(descriptor), []string{resultName}) {
		return nil, status.Errorf(codes.NotFound, "the only flight here has the path [%q]", resultName)
	}
	return v.server.result.info, nil
}

func (v *service) GetSchema(ctx context.Context, descriptor *arrowflight.FlightDescriptor) (*arrowflight.SchemaResult, error) {
	info, err := v.GetFlightInfo(ctx, descriptor)
	return &arrowflight.SchemaResult{Schema: info.GetSchema()}, err
}

func (v *service) ListFlights(_ *arrowflight.Criteria, call arrowflight.FlightService_ListFlightsServer) error {
	if v.server.result == nil {
		return nil
	}
	return call.Send(v.server.result.info)
}

func (v *service) ListActions(_ *arrowflight.Empty, call arrowflight.FlightService_ListActionsServer) error {
	if v.server.result == nil {
		return nil
	}
	return call.Send(&arrowflight.ActionType{Type: commitAction, Description: "Says that the client has stored this partition's rows."})
}

func (v *service) DoAction(action *arrowflight.Action, _ arrowflight.FlightService_DoActionServer) error {
	switch r := v.server.result; {
	case r == nil:
		return errNoResult
	case action.GetType() != commitAction:
		return status.Errorf(codes.Unimplemented, "the only action is %q", commitAction)
	case !r.wasSent():
		return status.Error(codes.FailedPrecondition, "read the result to its end before committing it")
	default:
		r.commit()
		return nil
	}
}
