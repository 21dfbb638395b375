// Package chaos runs real braid processes through faults that a seed chooses,
// and compares what they write with an oracle. It needs no privileges.
package chaos
