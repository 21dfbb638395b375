package take

import "github.com/apache/arrow/go/v15/arrow"

// Size estimates the bytes that the rows of record take. Buffers and
// dictionaries that it shares with other records count by its share of them.
func Size(record arrow.Record) int64 {
	var total int64
	for _, column := range record.Columns() {
		total += DataSize(column.Data())
	}
	return total
}

// DataSize is Size for one column.
func DataSize(data arrow.ArrayData) int64 { return size(data, 0, data.Len()) }

func size(data arrow.ArrayData, from, n int) int64 {
	if n == 0 {
		return 0
	}
	rows, t := int64(n), Storage(data.DataType())
	total := rows / 8
	switch t.ID() {
	case arrow.NULL:
		return 0
	case arrow.STRING, arrow.BINARY:
		_, bytes := extent[int32](data, from, n)
		return total + 4*rows + int64(bytes)
	case arrow.LARGE_STRING, arrow.LARGE_BINARY:
		_, bytes := extent[int64](data, from, n)
		return total + 8*rows + int64(bytes)
	case arrow.STRING_VIEW, arrow.BINARY_VIEW:
		views, validity := Buffer[view](data, 1), ValidityOf(data)
		for i := from; i < from+n; i++ {
			if length := views[i].len(); length > maxInline && !validity.Null(i) {
				total += int64(length)
			}
		}
		return total + 16*rows
	case arrow.LIST, arrow.MAP:
		first, count := extent[int32](data, from, n)
		return total + 4*rows + size(data.Children()[0], first, count)
	case arrow.LARGE_LIST:
		first, count := extent[int64](data, from, n)
		return total + 8*rows + size(data.Children()[0], first, count)
	case arrow.LIST_VIEW:
		return total + 8*rows + share(data.Children()[0], sum(Buffer[int32](data, 2)[from:from+n]))
	case arrow.LARGE_LIST_VIEW:
		return total + 16*rows + share(data.Children()[0], sum(Buffer[int64](data, 2)[from:from+n]))
	case arrow.STRUCT, arrow.SPARSE_UNION:
		for _, child := range data.Children() {
			total += size(child, data.Offset()+from, n)
		}
		return total
	}
	switch t := t.(type) {
	case *arrow.FixedSizeListType:
		return total + size(data.Children()[0], (data.Offset()+from)*int(t.Len()), n*int(t.Len()))
	case *arrow.DictionaryType:
		return total + rows*int64(t.BitWidth())/8 + share(data.Dictionary(), rows)
	case arrow.FixedWidthDataType:
		return total + rows*int64(t.BitWidth())/8
	}
	for _, child := range data.Children() {
		total += share(child, rows)
	}
	return total + rows
}

func extent[O offset](data arrow.ArrayData, from, n int) (first, count int) {
	offsets := Buffer[O](data, 1)
	return int(offsets[from]), int(offsets[from+n] - offsets[from])
}

func sum[O offset](sizes []O) (total int64) {
	for _, n := range sizes {
		total += max(int64(n), 0)
	}
	return total
}

// share takes the first n rows of data as a sample of any n.
func share(data arrow.ArrayData, n int64) int64 {
	return size(data, 0, int(min(n, int64(data.Len()))))
}
