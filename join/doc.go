// Package join merges, joins and aggregates streams of Arrow records, exactly and in
// bounded memory.
//
// Every operator takes array.RecordReaders and returns one. It retains its
// inputs, starts at the first call of Next, and stops when its reader is
// released or its Context ends; neither waits for an input that is blocked.
// A row comes out as soon as it is certain. When Next returns false, Err says
// whether the result is whole.
//
// Operators that need order check it, and pull only from the input that they
// need, at most two batches ahead. Their results have records of no rows, the
// watermarks, which tell the next operator how far they have come.
//
// When an input or the operator itself fails, the result still gives what is
// certain from the rows that were read. Rows that cannot be settled go to
// LateRows, or are counted in a warning. Only a release or the end of its
// Context stops an operator at once.
//
// Errors call an option by its name in the braid command, in backquotes.
//
// An input may have any of these methods:
//
//	Name() string         // What errors and SourceColumn call it.
//	Live() bool           // False if it ends by itself, as a file does.
//	Quiet() time.Duration // How long its source has had nothing to send.
//
// A join that has no more use for an input still reads it, because rows out of
// order there would have been missed. It leaves a live input after a second,
// and an input without Live once that is silent for a second, so an input that
// never ends should say that it is live. Quiet is called while Next blocks,
// and keeps IdleTimeout from mistaking a slow path for a silent source.
package join
