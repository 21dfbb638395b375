//go:build noduckdb

package main

// The tag leaves out DuckDB, which needs cgo and is slow to link.
func operatorWorkloads() []workload { return nil }
