// Package limit holds the bounds on what a file may ask of a reader. Each lies
// far above real use; docs/formats.md lists them.
package limit

import (
	"errors"
	"fmt"
)

const (
	// Row is the most bytes in one row of text, and so in one field. It is
	// also what stops a compressed file that expands into one endless line.
	Row = 64 << 20
	// Columns is the most columns in a file, nested ones included.
	Columns = 1 << 16
	// Depth is the deepest nesting of lists and structs.
	Depth = 64
	// Page is the most bytes in a Parquet page or footer, once decompressed.
	Page = 1 << 30
	// Window is the most history that a zstd stream may ask for.
	Window = 128 << 20
)

// ErrExceeded marks input that passes one of the limits.
var ErrExceeded = errors.New("limit exceeded")

// Errorf returns an ErrExceeded that says which limit it was.
func Errorf(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrExceeded, fmt.Sprintf(format, args...))
}
