//go:build !noduckdb

package main

import (
	"github.com/braid-fabric/braid/bench/files"
	"github.com/braid-fabric/braid/bench/operators"
)

func operatorWorkloads() []workload {
	return []workload{
		{"sites", "real Parquet sent over a long link and joined, beside a TCP copy and DuckDB", files.Sites},
		{"durable", "the same job with state at both ends, and without", files.Durable},
		{"files", "as-of and hash joins and a copy, from Parquet to Parquet, beside DuckDB", files.Local},
		{"wire", "bytes on the network for Parquet files, beside the files' own size", files.Wire},
		{"where", "a filter that keeps 1% of an ordered Parquet file, beside no filter and DuckDB", files.Where},
		{"aggregate", "summaries by key and by window, from Parquet to Parquet, beside DuckDB", files.Aggregate},
		{"parquet", "a copy beside the Go libraries for Parquet", files.Libraries},
		{"sort", "sorts of ten times --memory, beside DuckDB under the same limit", files.Sort},
		{"many", "merges of 200 to 20,000 files", files.Many},
		{"columns", "a copy and joins of 500 and 5,000 columns", files.Columns},
		{"sorted", "a sorted join beside DuckDB's", operators.Sorted(false).Run},
		{"asof", "an as-of join beside DuckDB's", operators.AsOf(false).Run},
		{"hash", "a hash join beside DuckDB's", operators.Hash(false).Run},
		{"sorted-text", "sorted, with text keys", operators.Sorted(true).Run},
		{"asof-text", "asof, with text keys", operators.AsOf(true).Run},
		{"hash-text", "hash, with text keys", operators.Hash(true).Run},
		{"csv", "reading CSV beside DuckDB", operators.CSV},
		{"spill", "hash joins that spill, at 1× and 10× rows", operators.Spill},
		{"growth", "each operator's time and memory at 1× and 10× rows", operators.Growth},
	}
}
