package udpio

const (
	// The kernel takes at most so many segments, and so many bytes, in one GSO send.
	maxSegments = 64
	maxRunBytes = 65507
)

// Segments returns how many datagrams of one size fill a GSO send.
func Segments(size int) int { return min(maxRunBytes/size, maxSegments) }

// A run is datagrams that can leave in one GSO send: Writer.buffer[from:to], cut every segment bytes.
type run struct{ from, to, segment int }

// A Writer gathers datagrams for one path and sends them together.
type Writer struct {
	socket *Socket
	buffer []byte
	runs   []run
	// alone is set when the last run must not grow.
	alone bool
	batch batchWriter
}

// NewWriter returns a Writer.
func (s *Socket) NewWriter() *Writer { return &Writer{socket: s} }

// Buffer returns the batch so far. Append one datagram to it and pass the result to Add.
func (w *Writer) Buffer() []byte { return w.buffer }

// Add takes the datagram that was appended to Buffer.
func (w *Writer) Add(buffer []byte) {
	from, size := len(w.buffer), len(buffer)-len(w.buffer)
	w.buffer = buffer
	if len(w.runs) > 0 && !w.alone {
		last := &w.runs[len(w.runs)-1]
		if length := last.to - last.from; size <= last.segment && length+size <= maxRunBytes && length < maxSegments*last.segment {
			last.to, w.alone = last.to+size, size < last.segment
			return
		}
	}
	w.runs, w.alone = append(w.runs, run{from, from + size, size}), false
}

// AddAlone is Add for a datagram that must not share another's fate, as a probe must not.
func (w *Writer) AddAlone(buffer []byte) {
	w.alone = true
	w.Add(buffer)
	w.alone = true
}

// Flush sends the batch. A datagram that the kernel refuses is lost like any
// other: the rest still go, and the last refusal is returned.
func (w *Writer) Flush(path Path) (err error) {
	if len(w.runs) == 0 {
		return nil
	}
	switch {
	case path.Tunnel != nil:
		err = path.Tunnel.send(w.buffer, w.runs)
	case w.socket.batched:
		err = w.flushBatch(path)
	default:
		for _, r := range w.runs {
			for at := r.from; at < r.to; at += r.segment {
				if _, failed := w.socket.conn.WriteToUDPAddrPort(w.buffer[at:min(at+r.segment, r.to)], path.Remote); failed != nil {
					err = failed
				}
			}
		}
	}
	w.buffer, w.runs = w.buffer[:0], w.runs[:0]
	return err
}
