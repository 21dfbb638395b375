// Package file is the connector for tables in files and pipes: CSV, TSV, JSON
// Lines, Parquet, and Arrow IPC files and streams. See docs/formats.md.
package file

import (
	"fmt"
	"path/filepath"
	"strings"

	"github.com/braid-fabric/braid/connector"
)

type usageError struct{ error }

func (usageError) Is(target error) bool { return target == connector.ErrUsage }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// Format is a format of output. Inputs are told by their content.
type Format string

// The formats.
const (
	CSV         Format = "csv"
	TSV         Format = "tsv"
	JSONLines   Format = "jsonl"
	Parquet     Format = "parquet"
	ArrowFile   Format = "arrow"
	ArrowStream Format = "arrows"
)

// ParseFormat returns the format of a name or an extension.
func ParseFormat(name string) (Format, error) {
	switch f := Format(strings.ToLower(name)); f {
	case "", CSV, TSV, JSONLines, Parquet, ArrowFile, ArrowStream:
		return f, nil
	case "tab":
		return TSV, nil
	case "ndjson", "json":
		return JSONLines, nil
	case "pq", "parq":
		return Parquet, nil
	case "feather", "ipc":
		return ArrowFile, nil
	}
	return "", usagef("no format %q; the formats are csv, tsv, jsonl, parquet, arrow and arrows", name)
}

// splitName cuts a path into its stem, its extension, and a further extension
// that asks for compression.
func splitName(path string) (stem, extension, packing string) {
	if ext := filepath.Ext(path); strings.EqualFold(ext, ".gz") || strings.EqualFold(ext, ".zst") {
		path, packing = strings.TrimSuffix(path, ext), ext
	}
	extension = filepath.Ext(path)
	return strings.TrimSuffix(path, extension), extension, packing
}

func isStandard(path string) bool { return path == "" || path == "-" }
