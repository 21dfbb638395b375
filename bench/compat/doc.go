// Package compat checks that what Braid writes opens in DuckDB and in arrow-go
// v18 with the same values, and that what they write opens in Braid.
//
//	go test -C bench ./compat
package compat
