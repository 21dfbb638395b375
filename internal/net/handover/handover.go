// Package handover lets package fabric look at a connection before a stream's listener gets it.
package handover

import "net"

// A Conn is a connection of which some bytes may have been read. The listener takes it
// apart, so that the stream has the connection itself, with all its methods.
type Conn struct {
	net.Conn
	// Start is the beginning of the hello.
	Start []byte
	// Done is called when the listener has hung up.
	Done func()
}
