package flight

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	arrowflight "github.com/apache/arrow/go/v15/arrow/flight"
	"github.com/apache/arrow/go/v15/arrow/ipc"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"go.uber.org/goleak"
	"golang.org/x/net/http2"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc/ipctest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func listen(t *testing.T, config Config) *Server {
	s := must(Listen("127.0.0.1:0", config))
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func connect(t *testing.T, location string, security credentials.TransportCredentials) arrowflight.Client {
	if security == nil {
		security = insecure.NewCredentials()
	}
	_, addr, _ := strings.Cut(location, "://")
	client := must(arrowflight.NewClientWithMiddleware(addr, nil, nil, grpc.WithTransportCredentials(security)))
	t.Cleanup(func() { _ = client.Close() })
	return client
}

func path(parts ...string) *arrowflight.FlightDescriptor {
	return &arrowflight.FlightDescriptor{Type: arrowflight.DescriptorPATH, Path: parts}
}

func readerOf(records ...arrow.Record) array.RecordReader {
	return must(array.NewRecordReader(records[0].Schema(), records))
}

func serve(t *testing.T, s *Server, rows array.RecordReader, offer Result) chan error {
	done := make(chan error, 1)
	go func() { done <- s.ServeResult(t.Context(), rows, offer) }()
	return done
}

func download(ctx context.Context, client arrowflight.Client) *arrowflight.Reader {
	info := must(client.GetFlightInfo(ctx, path("result")))
	return must(arrowflight.NewRecordReader(must(client.DoGet(ctx, info.Endpoint[0].Ticket))))
}

func wantCode(t *testing.T, err error, code codes.Code, text string) {
	t.Helper()
	if status.Code(err) != code || !strings.Contains(err.Error(), text) {
		t.Fatalf("got %v, want %s with %q", err, code, text)
	}
}

// zeros returns one batch of 8 MiB, twice what a client takes in a message.
func zeros() arrow.Record {
	b := array.NewRecordBuilder(memory.DefaultAllocator, arrow.NewSchema([]arrow.Field{{Name: "n", Type: arrow.PrimitiveTypes.Int64}}, nil))
	b.Field(0).(*array.Int64Builder).AppendValues(make([]int64, 1<<20), nil)
	return b.NewRecord()
}

func TestPartitionsAreListedByAnyServer(t *testing.T) {
	sample := ipctest.Sample(t, 30)
	parts := ipctest.Slices([]arrow.Record{sample}, 11)
	var servers []*Server
	var addrs []string
	for range parts {
		s := listen(t, Config{})
		servers, addrs = append(servers, s), append(addrs, s.listener.Addr().String())
	}
	var done []chan error
	for i, s := range servers {
		done = append(done, serve(t, s, readerOf(parts[i]), Result{Servers: addrs, Partition: i}))
	}
	first := connect(t, servers[1].Location(), nil)
	info := must(must(first.ListFlights(t.Context(), &arrowflight.Criteria{})).Recv())
	if schema := must(arrowflight.DeserializeSchema(info.Schema, memory.DefaultAllocator)); !schema.Equal(sample.Schema()) {
		t.Errorf("the schema is %v", schema)
	}
	_, err := must(first.DoGet(t.Context(), info.Endpoint[0].Ticket)).Recv()
	wantCode(t, err, codes.NotFound, "only the ticket")

	var got []string
	for i, endpoint := range info.Endpoint {
		call := must(connect(t, endpoint.Location[0].Uri, nil).DoGet(t.Context(), endpoint.Ticket))
		got = append(got, ipctest.Rows(ipctest.ReadAll(t, must(arrowflight.NewRecordReader(call)))...)...)
		if err := <-done[i]; err != nil {
			t.Error(err)
		}
	}
	ipctest.Same(t, got, ipctest.Rows(sample))
}

// endless repeats a record, and then fails if it has an error to fail with.
type endless struct {
	array.RecordReader
	record arrow.Record
	err    error
	calls  int
}

func (e *endless) Next() bool           { e.calls++; return e.err == nil || e.calls == 1 }
func (e *endless) Record() arrow.Record { return e.record }
func (e *endless) Err() error           { return e.err }

func TestClientThatLeavesFailsTheJob(t *testing.T) {
	s, record := listen(t, Config{}), zeros()
	done := serve(t, s, &endless{RecordReader: readerOf(record), record: record}, Result{})
	ctx, cancel := context.WithCancel(t.Context())
	client := connect(t, s.Location(), nil)
	if rows := download(ctx, client); !rows.Next() {
		t.Fatal(rows.Err())
	}
	_, err := must(client.DoGet(ctx, &arrowflight.Ticket{Ticket: []byte("braid1:0/1")})).Recv()
	wantCode(t, err, codes.FailedPrecondition, "another call")
	cancel()
	if err := <-done; !errors.Is(err, ErrClient) {
		t.Errorf("got %v", err)
	}
}

func TestJobThatFailsFailsTheClient(t *testing.T) {
	s, record, unsorted := listen(t, Config{}), ipctest.Sample(t, 3), errors.New("row 9 is out of order")
	done := serve(t, s, &endless{RecordReader: readerOf(record), record: record, err: unsorted}, Result{})
	rows := download(t.Context(), connect(t, s.Location(), nil))
	if !rows.Next() || rows.Next() {
		t.Fatalf("did not get one batch: %v", rows.Err())
	}
	wantCode(t, rows.Err(), codes.Aborted, "row 9")
	if err := <-done; !errors.Is(err, unsorted) {
		t.Errorf("got %v", err)
	}
}

func TestAwaitCommit(t *testing.T) {
	for _, commits := range []bool{true, false} {
		s := listen(t, Config{})
		done := serve(t, s, readerOf(zeros()), Result{AwaitCommit: true})
		client := connect(t, s.Location(), nil)
		commit := func() error {
			_, err := must(client.DoAction(t.Context(), &arrowflight.Action{Type: "commit"})).Recv()
			return err
		}
		wantCode(t, commit(), codes.FailedPrecondition, "to its end")
		ipctest.ReadAll(t, download(t.Context(), client))
		if !commits {
			_ = s.Close()
		} else if err := commit(); !errors.Is(err, io.EOF) {
			t.Fatal(err)
		}
		if err := <-done; (err == nil) != commits {
			t.Errorf("with commit %v, got %v", commits, err)
		}
	}
}

// gateway serves uploads by reading them, and then fails those of stream "full".
func gateway(t *testing.T, config Config) (*Server, chan []string) {
	s, got := listen(t, config), make(chan []string, 1)
	go func() {
		_ = s.ServeUploads(t.Context(), func(_ context.Context, u Upload) error {
			rows := []string{u.Stream + "/" + u.Source}
			for u.Rows.Next() {
				rows = append(rows, ipctest.Rows(u.Rows.Record())...)
			}
			if err := u.Rows.Err(); err != nil {
				got <- []string{err.Error()}
				return err
			}
			if got <- rows; u.Stream == "full" {
				return errors.New("the disk is full")
			}
			return nil
		})
	}()
	return s, got
}

func upload(ctx context.Context, client arrowflight.Client, descriptor *arrowflight.FlightDescriptor, record arrow.Record) error {
	call := must(client.DoPut(ctx))
	w := arrowflight.NewRecordWriter(call, ipc.WithSchema(record.Schema()))
	w.SetFlightDescriptor(descriptor)
	_, _, _ = w.Write(record), w.Close(), call.CloseSend() // a refusal comes from Recv
	if _, err := call.Recv(); !errors.Is(err, io.EOF) {
		return err
	}
	return nil
}

func TestUpload(t *testing.T) {
	s, got := gateway(t, Config{})
	client, sample := connect(t, s.Location(), nil), ipctest.Sample(t, 20)
	if err := upload(t.Context(), client, path("weather", "ewr"), sample); err != nil {
		t.Fatal(err)
	}
	ipctest.Same(t, <-got, append([]string{"weather/ewr"}, ipctest.Rows(sample)...))

	wantCode(t, upload(t.Context(), client, path("full"), sample), codes.Aborted, "the disk is full")
	wantCode(t, upload(t.Context(), client, path(), sample), codes.InvalidArgument, "[STREAM]")
	wantCode(t, upload(t.Context(), client, path("a\x1b[2J"), sample), codes.InvalidArgument, "printable")
}

func TestOnlyALastEndMarkEndsAnUpload(t *testing.T) {
	s, got := gateway(t, Config{RequireEnd: true})
	client, record := connect(t, s.Location(), nil), ipctest.Sample(t, 3)
	for steps, whole := range map[string]bool{"rows end": true, "rows rows+end": true, "rows note rows end": true, "rows": false, "rows end rows": false, "rows note": false} {
		call := must(client.DoPut(t.Context()))
		w := arrowflight.NewRecordWriter(call, ipc.WithSchema(record.Schema()))
		w.SetFlightDescriptor(path("a"))
		for step := range strings.FieldsSeq(steps) {
			switch step {
			case "rows":
				_ = w.Write(record)
			case "rows+end":
				_ = w.WriteWithAppMetadata(record, []byte("end"))
			default:
				_ = call.Send(&arrowflight.FlightData{AppMetadata: []byte(step)})
			}
		}
		_, _ = w.Close(), call.CloseSend()
		_, err := call.Recv()
		if rows := <-got; !whole {
			wantCode(t, err, codes.Aborted, "without its end mark")
		} else if !errors.Is(err, io.EOF) || len(rows) != 1+3*strings.Count(steps, "rows") {
			t.Errorf("%s: got %d rows and %v", steps, len(rows)-1, err)
		}
	}
}

// gRPC's own clients cannot be made to ping this fast.
func TestPingsAreAnswered(t *testing.T) {
	conn := must(net.Dial("tcp", listen(t, Config{}).listener.Addr().String()))
	defer conn.Close()
	must(io.WriteString(conn, http2.ClientPreface))
	frames := http2.NewFramer(conn, conn)
	err := frames.WriteSettings()
	for answered := 0; answered < 20 && err == nil; {
		var frame http2.Frame
		frame, err = frames.ReadFrame()
		switch frame := frame.(type) {
		case *http2.GoAwayFrame:
			t.Fatalf("cut off after %d pings: %s", answered, frame.DebugData())
		case *http2.SettingsFrame, *http2.PingFrame:
			answered++
			err = frames.WritePing(false, [8]byte{})
		}
	}
	if err != nil {
		t.Fatal(err)
	}
}

func TestUploadThatIsMalformedIsAnError(t *testing.T) {
	s, got := gateway(t, Config{})
	call := must(connect(t, s.Location(), nil).DoPut(t.Context()))
	w := arrowflight.NewRecordWriter(call, ipc.WithSchema(zeros().Schema()))
	w.SetFlightDescriptor(path("a"))
	_, _, _ = w.Close(), call.Send(&arrowflight.FlightData{DataHeader: []byte("not a batch")}), call.CloseSend()
	_, err := call.Recv()
	wantCode(t, err, codes.InvalidArgument, (<-got)[0])
}

func TestUploadThatIsCancelledIsNoEnd(t *testing.T) {
	s, record := listen(t, Config{}), ipctest.Sample(t, 3)
	ctx, cancel := context.WithCancel(t.Context())
	ended := make(chan error, 1)
	go func() {
		_ = s.ServeUploads(t.Context(), func(_ context.Context, u Upload) error {
			for u.Rows.Next() {
				cancel()
			}
			ended <- u.Rows.Err()
			return nil
		})
	}()
	w := arrowflight.NewRecordWriter(must(connect(t, s.Location(), nil).DoPut(ctx)), ipc.WithSchema(record.Schema()))
	w.SetFlightDescriptor(path("a"))
	_ = w.Write(record)
	if err := <-ended; !errors.Is(err, ErrClient) {
		t.Errorf("got %v", err)
	}
}

func TestBeyondLoopbackNeedsTLSAndToken(t *testing.T) {
	// The port is taken, so that nothing is exposed even if the check is broken.
	_, port, _ := net.SplitHostPort(listen(t, Config{}).listener.Addr().String())
	for _, addr := range []string{":" + port, "0.0.0.0:" + port} {
		for _, config := range []Config{{}, {Token: "t"}, {TLS: &tls.Config{}}} {
			if _, err := Listen(addr, config); !errors.Is(err, ErrConfig) {
				t.Fatalf("%s with %+v: %v", addr, config, err)
			}
		}
	}
}

func TestTLSAndToken(t *testing.T) {
	issuer := httptest.NewTLSServer(nil) // for its certificate, which covers loopback
	issuer.Close()
	roots := x509.NewCertPool()
	roots.AddCert(issuer.Certificate())
	s, _ := gateway(t, Config{TLS: &tls.Config{Certificates: issuer.TLS.Certificates}, Token: "sesame"})
	client, sample := connect(t, s.Location(), credentials.NewClientTLSFromCert(roots, "")), ipctest.Sample(t, 1)
	bearing := func(token string) context.Context {
		return metadata.AppendToOutgoingContext(t.Context(), "authorization", "Bearer "+token)
	}
	for _, ctx := range []context.Context{t.Context(), bearing("sesam")} {
		wantCode(t, upload(ctx, client, path("a"), sample), codes.Unauthenticated, "token")
		_, err := client.GetFlightInfo(ctx, path("result"))
		wantCode(t, err, codes.Unauthenticated, "token")
	}
	if err := upload(bearing("sesame"), client, path("a"), sample); err != nil {
		t.Error(err)
	}
	_, err := connect(t, s.Location(), nil).GetFlightInfo(bearing("sesame"), path("result"))
	wantCode(t, err, codes.Unavailable, "")
}
