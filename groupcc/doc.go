// Package groupcc lets a receiver decide how fast each of its sources sends.
//
// A [Manager] watches what arrives from each source and how fast the operator
// drains it, estimates the capacity that the sources share, divides it by
// weighted max-min fairness ([MaxMin]) under a [Policy], and issues grants. At
// each source a [Sender] turns the grant messages that reach it into a rate
// limit. A grant is only a ceiling: beneath it the connection's own congestion
// controller still answers to the path.
//
// The package does no I/O and reads no clock, so the same code runs on sockets
// and in the simulator. Nothing in it is safe for concurrent use. Rates count
// whole packets, as [cc.Rate] does.
package groupcc
