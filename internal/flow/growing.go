package flow

import "github.com/braid-fabric/braid/connector"

// A Member names an input of a Growing operator, and keeps its meaning in snapshots.
type Member int64

// Growing is the events of an operator whose inputs come and go. Origin gives it for the
// result of join.Merge and join.Concat, which must have been made of one input without
// rows. That input only lends its schema and its settings, such as lateness, to the members.
type Growing interface {
	Stateful
	// Grow comes first, before Restore. The operator is then live, and ends only after Seal.
	Grow()
	// Add gives the operator a further input, which has exactly that schema, and which it
	// closes after its End. Any goroutine may call it, and it does not wait. A later Save
	// covers the input. Rows that come before what the result has given are late.
	Add(member Member, input connector.Reader)
	// Seal says that no more inputs will be added.
	Seal()
	// Members is as Positions, for the members whose End the snapshot does not cover.
	// After Restore, each of them is added again before the first Next.
	Members() map[Member]int64
}
