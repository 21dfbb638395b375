// Package transport is reliable UDP for long, fast and lossy paths.
//
// An [Endpoint] is one UDP socket that accepts and dials any number of
// connections. Each [Conn] is a [net.Conn]: a duplex byte stream or, with
// [Config.Messages], a sequence of messages that may expire. Congestion control
// is pluggable through package cc.
//
// Where UDP is blocked or throttled, [Config.Protocol] lets the same connections
// run over TCP.
//
// With [Config.Keys], every datagram is encrypted and authenticated, and
// strangers get no answer. Without keys the wire is UDT4, and the peer may be
// any implementation of it.
package transport
