package columnar

import "encoding/binary"

// writer is one goroutine's output, with its working memory.
type writer struct {
	out   []byte
	price Price
	scratch
	compressors compressors
}

func (w *writer) byte(b byte)      { w.out = append(w.out, b) }
func (w *writer) count(n int)      { w.uvarint(uint64(n)) }
func (w *writer) uvarint(v uint64) { w.out = binary.AppendUvarint(w.out, v) }
func (w *writer) varint(v int64)   { w.out = binary.AppendVarint(w.out, v) }

func (w *writer) flag(set bool) {
	if set {
		w.byte(1)
	} else {
		w.byte(0)
	}
}

// sized writes bytes after their length.
func (w *writer) sized(b []byte) {
	w.count(len(b))
	w.out = append(w.out, b...)
}
