package parquetio

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/apache/arrow/go/v15/parquet/metadata"
	"github.com/apache/thrift/lib/go/thrift"

	"github.com/braid-fabric/braid/internal/format/limit"
)

// walker visits the fields of Thrift structs. Arrow's generated code for
// parquet.thrift is internal to its module.
type walker struct {
	ctx context.Context
	*thrift.TCompactProtocol
}

func newWalker(transport thrift.TTransport) walker {
	return walker{context.Background(), thrift.NewTCompactProtocolConf(transport, &thrift.TConfiguration{MaxMessageSize: 16 << 20})}
}

// errSkip is a visitor's answer for a field that it does not read.
var errSkip = errors.New("skip the field")

func (w walker) fields(visit func(id int16, kind thrift.TType) error) error {
	if _, err := w.ReadStructBegin(w.ctx); err != nil {
		return err
	}
	for {
		_, kind, id, err := w.ReadFieldBegin(w.ctx)
		if err != nil {
			return err
		}
		if kind == thrift.STOP {
			return w.ReadStructEnd(w.ctx)
		}
		if err = visit(id, kind); errors.Is(err, errSkip) {
			err = w.Skip(w.ctx, kind)
		}
		if err != nil {
			return err
		}
	}
}

// readFooter parses a file's metadata.
func readFooter(file *io.SectionReader) (*metadata.FileMetaData, error) {
	var tail [8]byte
	end := file.Size() - int64(len(tail))
	if _, err := file.ReadAt(tail[:], max(end, 0)); err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	length := int64(binary.LittleEndian.Uint32(tail[:]))
	switch {
	case string(tail[4:]) == "PARE":
		return nil, fmt.Errorf("%w: it is encrypted", ErrUnsupported)
	case string(tail[4:]) != Magic || length > end:
		return nil, fmt.Errorf("%w: the file is truncated: it ends at byte %d with no footer", ErrInvalid, file.Size())
	case length > limit.Page:
		return nil, limit.Errorf("the footer is larger than %d MiB", limit.Page>>20)
	}
	footer := make([]byte, length)
	if _, err := file.ReadAt(footer, end-length); err != nil {
		return nil, err
	}
	footer, err := vetFooter(footer)
	if errors.Is(err, limit.ErrExceeded) {
		return nil, err
	}
	var meta *metadata.FileMetaData
	if err == nil {
		meta, err = metadata.NewFileMetaData(footer, nil)
	}
	if err != nil {
		return nil, fmt.Errorf("%w: the footer at byte %d is damaged: %w", ErrInvalid, end-length, err)
	}
	return meta, nil
}

// vetFooter checks the counts that Arrow would allocate for, and drops logical
// types that are newer than Arrow v15, which then reads the physical type.
func vetFooter(footer []byte) ([]byte, error) {
	const (
		fileSchema                      = 2
		elementChildren, elementLogical = 5, 10
		lastKnownLogical                = 15
	)
	source := &thrift.TMemoryBuffer{Buffer: bytes.NewBuffer(footer)}
	w := newWalker(source)
	at := func() int { return len(footer) - source.Len() }
	var vetted []byte
	copied := 0
	element := func(count int) error {
		start, unknown := at(), false
		err := w.fields(func(id int16, kind thrift.TType) (err error) {
			switch unknown = false; {
			case id == elementChildren && kind == thrift.I32:
				var children int32
				if children, err = w.ReadI32(w.ctx); children < 0 || int(children) >= count {
					return errors.New("a group has more children than the schema has fields")
				}
			case id == elementLogical && kind == thrift.STRUCT:
				err = w.fields(func(id int16, _ thrift.TType) error {
					unknown = id > lastKnownLogical
					return errSkip
				})
			default:
				err = w.Skip(w.ctx, kind)
			}
			if !unknown {
				start = at()
			}
			return err
		})
		if err == nil && unknown { // it was the last field: keep only the stop after it
			vetted, copied = append(vetted, footer[copied:start]...), at()-1
		}
		return err
	}
	err := w.fields(func(id int16, kind thrift.TType) error {
		if id != fileSchema || kind != thrift.LIST {
			return errSkip
		}
		_, count, err := w.ReadListBegin(w.ctx)
		if err == nil && count > limit.Columns+1 {
			return limit.Errorf("the schema has more than %d columns", limit.Columns)
		}
		for i := 0; i < count && err == nil; i++ {
			err = element(count)
		}
		return err
	})
	return append(vetted, footer[copied:]...), err
}

// The kinds of page.
const (
	dataPage       = 0
	dictionaryPage = 2
	dataPageV2     = 3
)

type pageHeader struct {
	kind, size, stored int32
	checksum           uint32
	hasChecksum        bool
	// numbers are the integer fields of the header of the page's kind, by id.
	numbers      [7]int32
	uncompressed bool
}

func (w walker) pageHeader() (h pageHeader, err error) {
	err = w.fields(func(id int16, kind thrift.TType) (err error) {
		var n int32
		if kind == thrift.I32 {
			n, err = w.ReadI32(w.ctx)
		}
		switch {
		case kind == thrift.STRUCT && (id == 5 || id == 7 || id == 8):
			return w.fields(func(id int16, kind thrift.TType) (err error) {
				switch {
				case kind == thrift.I32 && id > 0 && int(id) < len(h.numbers):
					h.numbers[id], err = w.ReadI32(w.ctx)
				case kind == thrift.BOOL && id == 7:
					var compressed bool
					compressed, err = w.ReadBool(w.ctx)
					h.uncompressed = !compressed
				default:
					return errSkip
				}
				return err
			})
		case kind != thrift.I32:
			return errSkip
		case id == 1:
			h.kind = n
		case id == 2:
			h.size = n
		case id == 3:
			h.stored = n
		case id == 4:
			h.checksum, h.hasChecksum = uint32(n), true
		}
		return err
	})
	return h, err
}
