// Package flight puts Arrow Flight on both edges of a fabric. Any Flight client
// can upload a stream, or download a result with one endpoint for each partition.
//
// It is a package of its own so that only programs that want gRPC link it. Arrow
// v15 and arrow-go v18 register the same Flight protobuf file, so one program
// cannot link both this package and v18's flight.
package flight

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync/atomic"
	"time"

	arrowflight "github.com/apache/arrow/go/v15/arrow/flight"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
)

var (
	// ErrConfig marks an address or a setting that cannot be used.
	ErrConfig = errors.New("bad Flight configuration")
	// ErrClient means that the client went away before the transfer was whole.
	ErrClient = errors.New("the Flight client gave up")
)

const (
	// maxMessage bounds one uploaded batch.
	maxMessage = 256 << 20
	// A client that has vanished is noticed after twice this time.
	keepAlive = 30 * time.Second
	// failureGrace is how long a failing server waits for clients to hear why.
	failureGrace = 2 * time.Second
)

// Config sets up a Server. The zero value serves loopback only.
type Config struct {
	// TLS encrypts connections. An address beyond loopback needs it, and Token.
	TLS *tls.Config
	// Token, if set, must come with each call as "authorization: Bearer TOKEN".
	Token string
	// RequireEnd makes an upload fail unless its last message has the application metadata "end".
	// Without it, a client that closes its side as it cleans up after an error has ended its upload.
	RequireEnd bool
	// Logger hears of uploads and of refused calls. It may be nil.
	Logger *zap.Logger
}

// Server is a Flight service that does one job: ServeResult or ServeUploads.
// Calls that come before then wait for it.
type Server struct {
	config   Config
	grpc     *grpc.Server
	listener net.Listener
	stopped  chan struct{}

	closed  atomic.Bool
	claimed atomic.Bool
	ready   chan struct{} // closed once one of these two is set
	result  *result
	uploads *uploads
}

// Listen starts a server on a TCP address, such as "127.0.0.1:8815".
func Listen(addr string, config Config) (*Server, error) {
	resolved, err := net.ResolveTCPAddr("tcp", addr)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrConfig, err)
	}
	if !resolved.IP.IsLoopback() && (config.TLS == nil || config.Token == "") {
		return nil, fmt.Errorf("%w: %s is beyond loopback, which needs both TLS and a token", ErrConfig, addr)
	}
	if strings.ContainsFunc(config.Token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return nil, fmt.Errorf("%w: a token is printable ASCII without spaces", ErrConfig)
	}
	if config.Logger == nil {
		config.Logger = zap.NewNop()
	}
	s := &Server{config: config, stopped: make(chan struct{}), ready: make(chan struct{})}
	if s.listener, err = net.ListenTCP("tcp", resolved); err != nil {
		return nil, fmt.Errorf("listening for Flight clients: %w", err)
	}
	s.grpc = grpc.NewServer(s.options()...)
	arrowflight.RegisterFlightServiceServer(s.grpc, &service{server: s})
	go func() {
		defer close(s.stopped)
		if err := s.grpc.Serve(s.listener); err != nil && !errors.Is(err, grpc.ErrServerStopped) {
			config.Logger.Error("the Flight server has stopped", zap.Error(err))
		}
	}()
	return s, nil
}

func (s *Server) options() []grpc.ServerOption {
	options := []grpc.ServerOption{
		grpc.MaxRecvMsgSize(maxMessage),
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: keepAlive, Timeout: keepAlive}),
		// By default gRPC cuts off a client that pings more than every five minutes. Pings can also arrive in a bunch.
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: time.Nanosecond, PermitWithoutStream: true}),
		grpc.UnaryInterceptor(func(ctx context.Context, request any, _ *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
			if err := s.admit(ctx); err != nil {
				return nil, err
			}
			return next(ctx, request)
		}),
		grpc.StreamInterceptor(func(service any, call grpc.ServerStream, _ *grpc.StreamServerInfo, next grpc.StreamHandler) error {
			if err := s.admit(call.Context()); err != nil {
				return err
			}
			return next(service, call)
		}),
	}
	if s.config.TLS != nil {
		options = append(options, grpc.Creds(credentials.NewTLS(s.config.TLS)))
	}
	return options
}

// admit checks a call's token, and holds the call until the server has its job.
func (s *Server) admit(ctx context.Context) error {
	if s.config.Token != "" && !s.hasToken(ctx) {
		s.config.Logger.Warn("refused a Flight call with a missing or wrong token")
		return status.Error(codes.Unauthenticated, `the token is missing or wrong: send "authorization: Bearer TOKEN"`)
	}
	select {
	case <-s.ready:
		return nil
	case <-ctx.Done():
		return status.FromContextError(ctx.Err()).Err()
	}
}

func (s *Server) hasToken(ctx context.Context) bool {
	values := metadata.ValueFromIncomingContext(ctx, "authorization")
	if len(values) != 1 {
		return false
	}
	scheme, token, _ := strings.Cut(values[0], " ")
	// Digests keep even the token's length out of the timing.
	got, want := sha256.Sum256([]byte(token)), sha256.Sum256([]byte(s.config.Token))
	return strings.EqualFold(scheme, "Bearer") && subtle.ConstantTimeCompare(got[:], want[:]) == 1
}

func (s *Server) claim(r *result, u *uploads) error {
	if s.claimed.Swap(true) {
		return fmt.Errorf("%w: a server does only one job", ErrConfig)
	}
	s.result, s.uploads = r, u
	close(s.ready)
	return nil
}

// Location returns the server's Flight URI, such as "grpc+tcp://127.0.0.1:8815".
func (s *Server) Location() string { return s.location(s.listener.Addr().String()) }

func (s *Server) location(addr string) string {
	if s.config.TLS != nil {
		return "grpc+tls://" + addr
	}
	return "grpc+tcp://" + addr
}

// Close stops the server at once. Calls that are under way fail.
func (s *Server) Close() error {
	s.closed.Store(true)
	s.grpc.Stop()
	<-s.stopped
	return nil
}

// drain stops the server when all that it has written is out, or ctx ends.
func (s *Server) drain(ctx context.Context) error {
	drained := make(chan struct{})
	go func() {
		s.grpc.GracefulStop()
		close(drained)
	}()
	select {
	case <-drained:
	case <-ctx.Done():
		s.grpc.Stop()
	}
	if s.closed.Load() {
		return net.ErrClosed
	}
	return context.Cause(ctx)
}

// giveUp stops the server, once its clients have heard why or had their chance.
func (s *Server) giveUp() {
	ctx, cancel := context.WithTimeout(context.Background(), failureGrace)
	defer cancel()
	_ = s.drain(ctx)
}

// service keeps the Flight methods off Server's API.
type service struct {
	arrowflight.BaseFlightServer
	server *Server
}

// pathOf returns a descriptor's path. A command counts as a path of one part.
func pathOf(descriptor *arrowflight.FlightDescriptor) []string {
	if descriptor.GetType() == arrowflight.DescriptorCMD {
		return []string{string(descriptor.GetCmd())}
	}
	return descriptor.GetPath()
}
