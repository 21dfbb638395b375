// Package flightcheck tests the braid command's Arrow Flight edges with the
// client of arrow-go v18, which shares no code with Braid's own Arrow.
package flightcheck
