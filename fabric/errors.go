package fabric

import (
	"errors"

	"github.com/braid-fabric/braid/internal/arrow/unify"
	"github.com/braid-fabric/braid/node"
	"github.com/braid-fabric/braid/stream"
)

// Errors to test for with [errors.Is]. A failure at one end reaches the other as
// ErrRefused or ErrAborted, with the text of its cause.
var (
	// ErrConfig marks a setting, option or name that can never work.
	ErrConfig = node.ErrConfig
	// ErrNoSeed means that no seed answered.
	ErrNoSeed = node.ErrNoSeed
	// ErrKey means that the seeds share no key with this node.
	ErrKey = node.ErrKey
	// ErrTimeout means that a peer was missing or silent for [Config.Timeout].
	ErrTimeout = stream.ErrTimeout
	// ErrSurplus means that there are more sources, sinks or partitions than expected.
	ErrSurplus = errors.New("more peers than expected")
	// ErrSchema means that the sources' schemas cannot be reconciled.
	ErrSchema = unify.ErrIncompatible
	// ErrRefused means that a sink would not take this source.
	ErrRefused = stream.ErrRefused
	// ErrAborted means that the other end gave up.
	ErrAborted = stream.ErrAborted
	// ErrClosed means that the node was closed.
	ErrClosed = errors.New("the node was closed")
)
