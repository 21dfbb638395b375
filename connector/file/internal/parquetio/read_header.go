package parquetio

import (
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"
)

// pageHeader reads a PageHeader. A size that it lacks is negative.
func (c *compactReader) pageHeader() pageHeader {
	const kindField, sizeField, storedSizeField, checksumField, dataField, dictionaryField, dataV2Field = 1, 2, 3, 4, 5, 7, 8
	h := pageHeader{Kind: -1, Size: -1, StoredSize: -1}
	for f := (compactField{}); c.next(&f); {
		switch f.id {
		case kindField:
			h.Kind = format.PageType(c.small(f.kind))
		case sizeField:
			h.Size = c.small(f.kind)
		case storedSizeField:
			h.StoredSize = c.small(f.kind)
		case checksumField:
			h.Checksum = thrift.Null[int32]{V: c.small(f.kind), Valid: f.kind == thrift.I32}
		case dataField:
			h.Data = &dataPageHeader{}
			c.numbers(f.kind, &h.Data.Levels, (*int32)(&h.Data.Encoding), (*int32)(&h.Data.DefinitionEncoding), (*int32)(&h.Data.RepetitionEncoding))
		case dictionaryField:
			h.Dictionary = &format.DictionaryPageHeader{}
			c.numbers(f.kind, &h.Dictionary.NumValues, (*int32)(&h.Dictionary.Encoding))
		case dataV2Field:
			v := &format.DataPageHeaderV2{}
			v.IsCompressed = c.numbers(f.kind, &v.NumValues, &v.NumNulls, &v.NumRows, (*int32)(&v.Encoding), &v.DefinitionLevelsByteLength, &v.RepetitionLevelsByteLength)
			h.DataV2 = v
		default:
			c.skip(f.kind)
		}
	}
	return h
}

// numbers reads a struct that starts with some i32 fields. It returns the boolean after those, if there is one.
func (c *compactReader) numbers(kind thrift.Type, fields ...*int32) (after thrift.Null[bool]) {
	for _, field := range fields {
		*field = -1
	}
	if !c.enter(kind) {
		return after
	}
	for f := (compactField{}); c.next(&f); {
		switch n := int64(len(fields)); {
		case f.id >= 1 && f.id <= n:
			*fields[f.id-1] = c.small(f.kind)
		case f.id == n+1 && (f.kind == thrift.TRUE || f.kind == thrift.FALSE):
			after = thrift.New(f.kind == thrift.TRUE)
		default:
			c.skip(f.kind)
		}
	}
	return after
}
