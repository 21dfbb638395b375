package file

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"github.com/braid-fabric/braid/connector/file/internal/arrowfile"
	"github.com/braid-fabric/braid/connector/file/internal/limit"
	"github.com/braid-fabric/braid/connector/file/internal/parquetio"
	"github.com/braid-fabric/braid/connector/file/internal/text"
)

// unpack undoes compression, and reports whether there was any. It goes one
// level deep, so that a small file cannot grow without end.
func unpack(source io.Reader) (_ *bufio.Reader, packed bool, err error) {
	raw := bufio.NewReader(source)
	var inner io.Reader
	var name string
	switch {
	case text.StartsWith(raw, "\x1f\x8b"):
		name = "gzip"
		inner, err = gzip.NewReader(raw)
	case text.StartsWith(raw, "\x28\xb5\x2f\xfd"), text.StartsWith(raw, "\x50\x2a\x4d\x18"):
		name = "zstd"
		// With no concurrency the decoder has no goroutines, and needs no closing.
		inner, err = zstd.NewReader(raw, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(limit.Window))
	case text.StartsWith(raw, "BZh") && bytes.HasSuffix(peek(raw, 10), []byte("1AY&SY")):
		name, inner = "bzip2", bzip2.NewReader(raw)
	default:
		return raw, false, nil
	}
	if err != nil {
		return nil, true, fmt.Errorf("its %s header is damaged: %w", name, err)
	}
	return bufio.NewReader(&unpacker{inner: inner, name: name}), true, nil
}

func peek(r *bufio.Reader, n int) []byte {
	head, _ := r.Peek(n) // the error comes again with the next read
	return head
}

// unpacker says where decompression failed, and goes on saying so.
type unpacker struct {
	inner io.Reader
	name  string
	done  int64
	err   error
}

func (u *unpacker) Read(p []byte) (n int, err error) {
	if u.err != nil {
		return 0, u.err
	}
	n, u.err = u.inner.Read(p)
	u.done += int64(n)
	switch {
	case errors.Is(u.err, zstd.ErrWindowSizeExceeded), errors.Is(u.err, zstd.ErrDecoderSizeExceeded):
		u.err = limit.Errorf("its zstd window is larger than %d MiB; decompress it through a pipe", limit.Window>>20)
	case errors.Is(u.err, io.ErrUnexpectedEOF):
		u.err = fmt.Errorf("its %s data is truncated, after %d bytes of content", u.name, u.done)
	case u.err != nil && !errors.Is(u.err, io.EOF):
		u.err = fmt.Errorf("its %s data fails after %d bytes of content: %w", u.name, u.done, u.err)
	}
	return n, u.err
}

// sniff tells a binary format from its first bytes, and gives someText for text.
func sniff(r *bufio.Reader) (Format, error) {
	switch {
	case text.StartsWith(r, arrowfile.Magic+"\x00"):
		return ArrowFile, nil
	case text.StartsWith(r, "\xff\xff\xff\xff"):
		return ArrowStream, nil
	case text.StartsWith(r, parquetio.Magic), text.StartsWith(r, "PARE"):
		// A header may start with PAR1 or PARENT too, but then has only text.
		if head := peek(r, 5); (len(head) < 5 && string(head) == parquetio.Magic) || bytes.ContainsFunc(peek(r, max(5, min(r.Buffered(), 12))), isBinary) {
			return Parquet, nil
		}
	}
	for _, other := range []struct{ magic, advice string }{
		{"PK\x03\x04", "a zip archive or an Excel workbook; unpack it, or save the sheet as CSV"},
		{"\xd0\xcf\x11\xe0", "an Excel 97 workbook; save the sheet as CSV"},
		{"\xfd7zXZ\x00", "compressed with xz; read it through a pipe, as in xz -dc FILE | braid cat -"},
		{"\x04\x22\x4d\x18", "compressed with lz4; read it through a pipe, as in lz4 -dc FILE | braid cat -"},
		{"\x1f\x8b", "compressed twice; undo one layer first"},
		{"\x28\xb5\x2f\xfd", "compressed twice; undo one layer first"},
		{"\x89HDF", "an HDF5 file; export the table as Parquet or CSV"},
		{"SQLite format 3\x00", "an SQLite database; export the table as CSV"},
		{"FEA1\x00", "a Feather 1 file; write it again as Feather 2, which is Arrow"},
		{"ORC\x0a", "an ORC file; export it as Parquet"},
		{"Obj\x01", "an Avro file; export it as Parquet"},
		{"%PDF-", "a PDF document, not a table"},
		{"<?xml", "XML, not a table"},
		{"<!DOCTYPE", "a web page, not a table"},
		{"<!doctype", "a web page, not a table"},
		{"version https://git-lfs", "a Git LFS pointer; fetch the file itself with git lfs pull"},
	} {
		if text.StartsWith(r, other.magic) {
			return someText, errors.New("it is " + other.advice)
		}
	}
	return someText, nil
}

func isBinary(r rune) bool { return r < ' ' && r != '\t' && r != '\n' && r != '\r' }

// someText is what sniff says of any text, whose dialect its own reader finds.
const someText Format = ""
