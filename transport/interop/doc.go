// Package interop tests package transport against libudt, the reference UDT4
// library. It has no API.
//
// The tests compile testdata/udtpeer.cpp, and skip without g++ and Debian's
// libudt-dev. With BRAID_REQUIRE_LIBUDT=1 they fail instead.
package interop
