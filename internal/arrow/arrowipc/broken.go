package arrowipc

// BreakOff ends a stream that is not whole with the start of a message that never
// comes. Most readers take a stream that merely stops for one that has ended.
func (w *Writer) BreakOff() error {
	w.encoder.Release()
	return w.sink.Write([][]byte{appendPrefix(nil, 8)})
}
