// Package fabric is the embedding API.
package fabric

import (
	"context"
	"errors"

	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/node"
	"github.com/braid-fabric/braid/transport/cc"
)

var (
	ErrConfig  = errors.New("invalid configuration")
	errPending = errors.New("fabric: not implemented yet")
)

type Fabric struct{}
type Member = node.Member
type Subscription struct{ array.RecordReader }

func Open(ctx context.Context, config Config) (*Fabric, error)     { return nil, errPending }
func Members(ctx context.Context, config Config) ([]Member, error) { return nil, errPending }
func (f *Fabric) Close() error                                     { return nil }
func (f *Fabric) Addr() string                                     { return "" }
func (f *Fabric) Name() string                                     { return "" }
func (f *Fabric) Members() []Member                                { return nil }
func (f *Fabric) Status() Status                                   { return Status{} }
func (f *Fabric) Publish(ctx context.Context, name string, reader array.RecordReader, options ...PublishOption) error {
	return errPending
}
func (f *Fabric) Subscribe(ctx context.Context, name string, options ...SubscribeOption) (*Subscription, error) {
	return nil, errPending
}
func (s *Subscription) Name() string                              { return "" }
func (s *Subscription) Readers() []array.RecordReader             { return nil }
func (s *Subscription) Commit(ctx context.Context) error          { return errPending }
func (s *Subscription) Abort(cause error)                         {}
func (s *Subscription) SetRate(source string, rate cc.Rate) error { return errPending }
