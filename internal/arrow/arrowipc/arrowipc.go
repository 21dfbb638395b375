// Package arrowipc reads and writes Arrow IPC streams without copying their
// buffers and without trusting their contents.
//
// It exists because Arrow v15's own reader allocates whatever a message declares
// and checks no offset, and its writer garbles sliced unions, fails on sliced
// list views, and takes nearly equal dictionaries for equal. Only schemas are
// left to that library, after their size has been checked.
//
// Decoded records lie in pooled memory: nothing that aliases a record, such as
// the string that an array's Value returns, may be used after its last Release.
package arrowipc

import (
	"errors"
	"fmt"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/take"
)

// Limits on what is decoded.
const (
	MaxFields   = 1 << 16   // of a schema, nested ones included
	MaxDepth    = 64        // of nested types
	MaxMetadata = 16 << 20  // bytes in a message's header
	MaxBody     = 4 << 30   // bytes in a batch or dictionary, after decompression
	maxLength   = 1<<31 - 1 // values in an array
)

var (
	// ErrInvalid marks data that is malformed, cut short or over a limit.
	ErrInvalid = errors.New("invalid Arrow data")
	// ErrUnsupported marks valid data that Arrow v15 cannot hold.
	ErrUnsupported = errors.New("unsupported Arrow data")
	// ErrNoEnd marks a stream that stops between messages, without its end
	// marker. The format allows that, but a writer that was killed looks the same.
	ErrNoEnd = errors.New("the Arrow stream stops without its end marker")
)

func invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrInvalid, fmt.Sprintf(format, args...))
}

// guard turns a panic into an error. The flatbuffers and Arrow libraries report
// malformed metadata in no other way.
func guard(err *error) {
	if p := recover(); p != nil {
		*err = invalid("malformed message (%v)", p)
	}
}

// childFields returns the fields of t's child arrays.
func childFields(t arrow.DataType) []arrow.Field {
	if nested, ok := t.(arrow.NestedType); ok {
		return nested.Fields()
	}
	return nil
}

// Empty returns an array of no values. Unlike Arrow's builders, it knows every type.
func Empty(t arrow.DataType) arrow.ArrayData {
	var children []arrow.ArrayData
	for _, field := range childFields(take.Storage(t)) {
		children = append(children, Empty(field.Type))
	}
	buffers := []*memory.Buffer{nil}
	for range valueBuffers(take.Storage(t).ID()) {
		buffers = append(buffers, emptyBuffer)
	}
	data := array.NewData(t, 0, buffers, children, 0, 0)
	if encoded, ok := take.Storage(t).(*arrow.DictionaryType); ok {
		data.SetDictionary(Empty(encoded.ValueType))
	}
	return data
}
