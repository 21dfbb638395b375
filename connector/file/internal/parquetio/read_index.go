package parquetio

import (
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/annotation"
)

// indexBounds returns the bounds of a pandas index in some row groups. The caller releases the arrays.
func indexBounds(index *annotation.RangeIndex, groups []*groupToRead) connector.Bounds {
	least, most := array.NewInt64Builder(memory.DefaultAllocator), array.NewInt64Builder(memory.DefaultAllocator)
	for _, group := range groups {
		first, last := index.At(group.before), index.At(group.before+group.rows-1)
		least.Append(min(first, last))
		most.Append(max(first, last))
	}
	return connector.Bounds{Min: least.NewArray(), Max: most.NewArray()}
}
