//go:build !linux

package udpio

import (
	"errors"
	"net/netip"
)

// BufferAdvice says how to get larger socket buffers.
const BufferAdvice = "raise the system's limit on socket buffers (kern.ipc.maxsockbuf on macOS and BSD)"

type (
	batchReader struct{}
	batchWriter struct{}
)

func (r *Reader) readBatch() ([]Message, error) { _ = r.batch; return nil, errors.ErrUnsupported }
func (w *Writer) flushBatch(Path) error         { _ = w.batch; return errors.ErrUnsupported }

// configure halves each request until it is granted, as BSD refuses what Linux trims.
func (s *Socket) configure(opts Options) error {
	largest := func(set func(int) error) int {
		size := opts.Buffer
		for size > maxMessage && set(size) != nil {
			size /= 2
		}
		return size
	}
	s.ReceiveBuffer, s.SendBuffer = largest(s.conn.SetReadBuffer), largest(s.conn.SetWriteBuffer)
	return nil
}

// RouteMTU returns Ethernet's MTU. Datagrams may be fragmented here, so a probe
// for anything larger would prove nothing.
func RouteMTU(netip.AddrPort) int { return 1500 }
