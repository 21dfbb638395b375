package flightcheck

import (
	"context"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/flight"
	"github.com/apache/arrow-go/v18/arrow/ipc"
	"github.com/apache/arrow-go/v18/arrow/memory"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
)

func path(parts ...string) *flight.FlightDescriptor {
	return &flight.FlightDescriptor{Type: flight.DescriptorPATH, Path: parts}
}

// table has the keys from one number up to another, and a column that spells them.
func table(column string, from, to int64) arrow.RecordBatch {
	b := array.NewRecordBuilder(memory.DefaultAllocator, arrow.NewSchema([]arrow.Field{
		{Name: "key", Type: arrow.PrimitiveTypes.Int64}, {Name: column, Type: arrow.BinaryTypes.String},
	}, nil))
	for key := from; key < to; key++ {
		b.Field(0).(*array.Int64Builder).Append(key)
		b.Field(1).(*array.StringBuilder).Append(fmt.Sprint(column, key))
	}
	return b.NewRecordBatch()
}

func put(ctx context.Context, client flight.Client, to *flight.FlightDescriptor, record arrow.RecordBatch, options ...ipc.Option) error {
	call, err := client.DoPut(ctx)
	if err != nil {
		return err
	}
	w := flight.NewRecordWriter(call, append(options, ipc.WithSchema(record.Schema()))...)
	w.SetFlightDescriptor(to)
	_, _, _ = w.Write(record), w.Close(), call.CloseSend() // Recv has the reason for a failure
	if _, err := call.Recv(); !errors.Is(err, io.EOF) {
		return err
	}
	return nil
}

func get(ctx context.Context, client flight.Client, ticket *flight.Ticket) (records []arrow.RecordBatch, err error) {
	call, err := client.DoGet(ctx, ticket)
	if err != nil {
		return nil, err
	}
	rows, err := flight.NewRecordReader(call)
	if err != nil {
		return nil, err
	}
	for rows.Next() {
		rows.RecordBatch().Retain()
		records = append(records, rows.RecordBatch())
	}
	return records, rows.Err()
}

func commit(ctx context.Context, client flight.Client) error {
	call, err := client.DoAction(ctx, &flight.Action{Type: "commit"})
	if err != nil {
		return err
	}
	return flight.ReadUntilEOF(call)
}

// Three uploads feed a join in two partitions, which are read in parallel.
func TestUploadsJoinAndComeBackByPartition(t *testing.T) {
	const keys = 100_000
	j, seed, gateway, servers := newJob(t), freeAddr(), freeAddr(), []string{freeAddr(), freeAddr()}
	j.start("gateway", "--listen", gateway, "--seed", seed)
	var work errgroup.Group
	for i, network := range [][]string{{"--bind", seed}, {"--seed", seed}} {
		work.Go(j.start(append(network, "join", "@left", "@right:2", "--on", "key", "--partition", fmt.Sprint(i, "/2"),
			"-o", "flight://"+servers[i], "--flight-servers", strings.Join(servers, ","), "--flight-await-commit")...).Wait)
	}
	uploader := j.connect(gateway, nil)
	work.Go(func() error { return put(j.ctx, uploader, path("left"), table("l", 0, keys)) })
	work.Go(func() error { return put(j.ctx, uploader, path("right", "a"), table("r", 0, keys/2), ipc.WithLZ4()) })
	work.Go(func() error {
		return put(j.ctx, uploader, path("right", "b"), table("r", keys/2, keys), ipc.WithZstd())
	})

	info := must(j.connect(servers[1], nil).GetFlightInfo(j.ctx, path("result")))
	if schema := must(flight.DeserializeSchema(info.Schema, memory.DefaultAllocator)); schema.NumFields() != 3 || len(info.Endpoint) != 2 {
		t.Fatalf("%d endpoints, with %v", len(info.Endpoint), schema)
	}
	partitions := make([][]arrow.RecordBatch, len(info.Endpoint))
	for i, endpoint := range info.Endpoint {
		client := j.connect(strings.TrimPrefix(endpoint.Location[0].Uri, "grpc+tcp://"), nil)
		work.Go(func() (err error) {
			if partitions[i], err = get(j.ctx, client, endpoint.Ticket); err != nil {
				return err
			}
			return commit(j.ctx, client)
		})
	}
	j.check(work.Wait())

	seen := map[int64]bool{}
	for i, records := range partitions {
		before := len(seen)
		for _, record := range records {
			for row, key := range record.Column(0).(*array.Int64).Int64Values() {
				if l, r := record.Column(1).ValueStr(row), record.Column(2).ValueStr(row); seen[key] || l != fmt.Sprint("l", key) || r != fmt.Sprint("r", key) {
					t.Fatalf("key %d came with %s and %s (again: %v)", key, l, r, seen[key])
				}
				seen[key] = true
			}
		}
		if share := len(seen) - before; share < keys/3 {
			t.Errorf("partition %d has only %d rows", i, share)
		}
	}
	if len(seen) != keys {
		t.Errorf("got %d of %d keys", len(seen), keys)
	}
}

func TestUploadFailsWithItsSink(t *testing.T) {
	j, seed, gateway := newJob(t), freeAddr(), freeAddr()
	j.start("gateway", "--listen", gateway, "--seed", seed)
	sink := j.start("merge", "@rows", "--on", "v", "--bind", seed, "-o", filepath.Join(t.TempDir(), "out.csv"))
	err := put(j.ctx, j.connect(gateway, nil), path("rows"), table("v", 0, 11)) // "v10" sorts before "v9"
	if status.Code(err) != codes.Aborted || !strings.Contains(err.Error(), "v10") || sink.Wait() == nil {
		t.Errorf("got %v", err)
	}
}

func TestTLSAndToken(t *testing.T) {
	j, addr := newJob(t), freeAddr()
	issuer := httptest.NewTLSServer(nil) // for its certificate, which covers loopback
	issuer.Close()
	key := must(x509.MarshalPKCS8PrivateKey(issuer.TLS.Certificates[0].PrivateKey))
	cert := j.file("cert", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: issuer.Certificate().Raw}))
	sink := j.start("cat", j.file("in.csv", []byte("n\n1\n2\n")), "-o", "flight://"+addr, "--flight-cert", cert,
		"--flight-key", j.file("key", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})),
		"--flight-token-file", j.file("token", []byte("open-sesame-open-sesame\n")))

	client := j.connect(addr, must(credentials.NewClientTLSFromFile(cert, "")))
	if _, err := client.GetFlightInfo(j.ctx, path("result")); status.Code(err) != codes.Unauthenticated {
		t.Fatalf("without the token: %v", err)
	}
	ctx := metadata.AppendToOutgoingContext(j.ctx, "authorization", "Bearer open-sesame-open-sesame")
	records := must(get(ctx, client, must(client.GetFlightInfo(ctx, path("result"))).Endpoint[0].Ticket))
	if len(records) != 1 || records[0].Column(0).String() != "[1 2]" {
		t.Errorf("got %v", records)
	}
	j.check(sink.Wait())
}

// Each gold file goes from `braid send` to a Flight client, and v18 is the judge
// of both what went in and what came out.
func TestGoldFilesCrossTheFabric(t *testing.T) {
	files, _ := filepath.Glob("../../../shared/data/arrow-gold/*.stream")
	if len(files) == 0 {
		t.Skip("the Arrow gold files are not beside the checkout")
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			j, seed, addr := newJob(t), freeAddr(), freeAddr()
			source := j.start("send", file, "--as", "gold", "--seed", seed)
			for _, refused := range []string{"decimal32", "decimal64"} {
				if strings.Contains(file, refused) {
					if err := source.Wait(); err == nil || !strings.Contains(err.Error(), "type "+refused) {
						t.Errorf("got %v", err)
					}
					return
				}
			}
			sink := j.start("recv", "@gold", "--bind", seed, "-o", "flight://"+addr)
			client := j.connect(addr, nil)
			got := must(get(j.ctx, client, must(client.GetFlightInfo(j.ctx, path("result"))).Endpoint[0].Ticket))
			j.check(errors.Join(source.Wait(), sink.Wait()))
			for want := must(ipc.NewReader(strings.NewReader(string(must(os.ReadFile(file)))))); want.Next(); {
				if want.RecordBatch().NumRows() == 0 {
					continue
				}
				if len(got) == 0 || !sameValues(got[0], want.RecordBatch()) {
					t.Fatalf("got %v, want %v", got, want.RecordBatch())
				}
				got = got[1:]
			}
			if len(got) > 0 {
				t.Errorf("%d batches too many", len(got))
			}
		})
	}
}

func sameValues(got, want arrow.RecordBatch) bool {
	return array.RecordApproxEqual(got, want, array.WithNaNsEqual(true), array.WithAbsTolerance(0))
}
