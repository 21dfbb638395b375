package parquetio

import (
	"bufio"
	"errors"

	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"
)

// These are the parts of parquet.thrift that are used here. The library's own
// forms of them take several times the memory, write a null count into every
// page header, and cannot mark a bound as truncated.

type fileMetadata struct {
	Version   int32                  `thrift:"1,required"`
	Schema    []format.SchemaElement `thrift:"2,required"`
	Rows      int64                  `thrift:"3,required"`
	Groups    []rowGroup             `thrift:"4,required"`
	Pairs     []format.KeyValue      `thrift:"5,optional"`
	CreatedBy string                 `thrift:"6,optional"`
	Orders    []format.ColumnOrder   `thrift:"7,optional"`
}

type rowGroup struct {
	Chunks     []chunkToWrite `thrift:"1,required"`
	Size       int64          `thrift:"2,required"`
	Rows       int64          `thrift:"3,required"`
	Start      int64          `thrift:"5,optional"`
	StoredSize int64          `thrift:"6,optional"`
}

type chunkToWrite struct {
	Unused   int64         `thrift:"2,required"`
	Metadata chunkMetadata `thrift:"3,required"`
}

type chunkMetadata struct {
	Physical     format.Type                `thrift:"1,required"`
	Encodings    []format.Encoding          `thrift:"2,required"`
	Path         []string                   `thrift:"3,required"`
	Codec        format.CompressionCodec    `thrift:"4,required"`
	Levels       int64                      `thrift:"5,required"`
	Size         int64                      `thrift:"6,required"`
	StoredSize   int64                      `thrift:"7,required"`
	DataAt       int64                      `thrift:"9,required"`
	DictionaryAt int64                      `thrift:"11,optional"`
	Statistics   statistics                 `thrift:"12,required"`
	PageCounts   []format.PageEncodingStats `thrift:"13,optional"`
}

type statistics struct {
	Nulls    int64               `thrift:"3,required"`
	Max      thrift.Null[string] `thrift:"5,optional"`
	Min      thrift.Null[string] `thrift:"6,optional"`
	MaxExact thrift.Null[bool]   `thrift:"7,optional"`
	MinExact thrift.Null[bool]   `thrift:"8,optional"`
}

type pageHeader struct {
	Kind       format.PageType              `thrift:"1,required"`
	Size       int32                        `thrift:"2,required"`
	StoredSize int32                        `thrift:"3,required"`
	Checksum   thrift.Null[int32]           `thrift:"4,optional"`
	Data       *dataPageHeader              `thrift:"5,optional"`
	Dictionary *format.DictionaryPageHeader `thrift:"7,optional"`
	DataV2     *format.DataPageHeaderV2     `thrift:"8,optional"`
}

type dataPageHeader struct {
	Levels             int32           `thrift:"1,required"`
	Encoding           format.Encoding `thrift:"2,required"`
	DefinitionEncoding format.Encoding `thrift:"3,required"`
	RepetitionEncoding format.Encoding `thrift:"4,required"`
}

func marshal[T pageHeader | fileMetadata](value *T) ([]byte, error) {
	return thrift.Marshal(&thrift.CompactProtocol{}, value)
}

func unmarshalFooter(source *bufio.Reader) (value fileMetadata, err error) {
	err = thrift.NewDecoder(&shallowReader{thriftReader: new(thrift.CompactProtocol).NewReader(source)}).Decode(&value)
	return value, err
}

// shallowReader refuses deep nesting. The library skips unknown fields by
// recursion, so a damaged file could overflow the stack, which ends the process.
type shallowReader struct {
	thriftReader
	open []int32 // For each depth, the structs that have yet to end there.
}

// thriftReader can be embedded, which a type with a method of its own name cannot.
type thriftReader = thrift.Reader

const deepest = 32

var errNesting = errors.New("it nests its parts as Parquet never does")

func (r *shallowReader) enter(structs int32) error {
	if structs > 0 {
		if r.open = append(r.open, structs); len(r.open) > deepest {
			return errNesting
		}
	}
	return nil
}

func (r *shallowReader) ReadField() (thrift.Field, error) {
	field, err := r.thriftReader.ReadField()
	switch last := len(r.open) - 1; {
	case err != nil:
	case field.Type == thrift.STRUCT:
		err = r.enter(1)
	case field.Type == thrift.SET || field.Type == thrift.MAP:
		err = errNesting
	case field.Type == thrift.STOP && last >= 0:
		if r.open[last]--; r.open[last] == 0 {
			r.open = r.open[:last]
		}
	}
	return field, err
}

func (r *shallowReader) ReadList() (thrift.List, error) {
	list, err := r.thriftReader.ReadList()
	switch {
	case err != nil:
	case list.Type == thrift.STRUCT:
		err = r.enter(list.Size)
	case list.Type == thrift.LIST || list.Type == thrift.SET || list.Type == thrift.MAP:
		err = errNesting
	}
	return list, err
}
