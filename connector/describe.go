package connector

// A Describer is a [Source] or a [Sink] that can say which of its settings decide its rows and
// their place. A job with state stores the answer, and refuses to go on if it has changed.
type Describer interface {
	// Describe returns one line for each such setting that is set, as "NAME VALUE", and one for
	// each value of a list. It leaves out secrets, and what only changes speed or file sizes.
	// The same settings give the same lines in every later release.
	Describe() []string
}
