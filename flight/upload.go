package flight

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"

	"github.com/apache/arrow/go/v15/arrow/array"
	arrowflight "github.com/apache/arrow/go/v15/arrow/flight"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"go.uber.org/zap"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

const (
	maxName = 255
	// endMark is the application metadata by which a client says that it has sent every row.
	endMark = "end"
)

var errNoEnd = fmt.Errorf("%w: the upload was closed without its end mark, a last message with the application metadata %q", ErrClient, endMark)

// Upload is one client's DoPut, whose descriptor is the path [STREAM] or
// [STREAM, SOURCE].
type Upload struct {
	// Stream is the name to publish under.
	Stream string
	// Source tells apart the uploads of one stream. It may be empty.
	Source string
	// Rows ends without an error only if the client has closed its side in order,
	// and under [Config.RequireEnd] has sent the end mark.
	Rows array.RecordReader
}

type uploads struct {
	ctx     context.Context
	publish func(context.Context, Upload) error
}

// ServeUploads calls publish for each DoPut, concurrently, until ctx ends; it
// then closes the server. A client's call succeeds only if publish does, so with
// fabric's Publish it succeeds only once the sinks have committed.
func (s *Server) ServeUploads(ctx context.Context, publish func(context.Context, Upload) error) error {
	if err := s.claim(nil, &uploads{ctx, publish}); err != nil {
		return err
	}
	select {
	case <-ctx.Done():
		s.giveUp()
		return context.Cause(ctx)
	case <-s.stopped:
		return net.ErrClosed
	}
}

func (v *service) DoPut(call arrowflight.FlightService_DoPutServer) error {
	u := v.server.uploads
	if u == nil {
		return status.Error(codes.Unimplemented, "this server offers a result, and takes no uploads")
	}
	upload, err := openUpload(call, v.server.config.RequireEnd)
	if err != nil {
		return status.Error(codes.InvalidArgument, err.Error())
	}
	defer upload.Rows.Release()
	ctx, cancel := context.WithCancelCause(u.ctx)
	defer cancel(nil)
	defer context.AfterFunc(call.Context(), func() { cancel(ErrClient) })()

	log := v.server.config.Logger.With(zap.String("stream", upload.Stream), zap.String("source", upload.Source))
	log.Info("an upload has begun")
	if err = u.publish(ctx, upload); err == nil {
		log.Info("an upload is committed")
		return nil
	}
	log.Warn("an upload has failed", zap.Error(err))
	if errors.Is(err, arrowipc.ErrInvalid) {
		return status.Error(codes.InvalidArgument, err.Error())
	}
	return status.Error(codes.Aborted, err.Error())
}

func openUpload(call arrowflight.FlightService_DoPutServer, requireEnd bool) (u Upload, err error) {
	first, err := call.Recv()
	if err != nil {
		return u, fmt.Errorf("the upload has no descriptor: %w", err)
	}
	path := pathOf(first.GetFlightDescriptor())
	if len(path) < 1 || len(path) > 2 {
		return u, errors.New("the descriptor must be the path [STREAM] or [STREAM, SOURCE]")
	}
	for _, name := range path {
		if name == "" || len(name) > maxName || suggest.Printable(name) != name {
			return u, fmt.Errorf("the name %s is not 1 to %d bytes of printable text", suggest.Quote(name), maxName)
		}
	}
	if u.Stream = path[0]; len(path) == 2 {
		u.Source = path[1]
	}
	next := messages(call, first, requireEnd)
	schema, _, err := next()
	if err != nil {
		return u, fmt.Errorf("the upload has no schema: %w", err)
	}
	u.Rows, err = arrowipc.NewMessageReader(schema, next)
	return u, err
}

// messages returns the function that gives each Arrow message of an upload, and then io.EOF.
func messages(call arrowflight.FlightService_DoPutServer, first *arrowflight.FlightData, requireEnd bool) func() ([]byte, *memory.Buffer, error) {
	marked := false
	return func() (_ []byte, _ *memory.Buffer, err error) {
		for {
			data := first
			if first = nil; data == nil {
				data, err = call.Recv()
			}
			switch {
			case errors.Is(err, io.EOF) && requireEnd && !marked:
				return nil, nil, errNoEnd
			case errors.Is(err, io.EOF):
				return nil, nil, io.EOF
			case err != nil:
				return nil, nil, fmt.Errorf("%w: %w", ErrClient, err)
			}
			// Some messages hold only a descriptor, or the application's own metadata.
			if marked = string(data.GetAppMetadata()) == endMark; len(data.GetDataHeader()) > 0 {
				return data.DataHeader, memory.NewBufferBytes(data.DataBody), nil
			}
		}
	}
}
