package udpio

import (
	"net/netip"
	"os"
	"slices"

	"golang.org/x/sys/unix"
)

const sendBatch = 32

type batchWriter struct {
	headers  [sendBatch]mmsghdr
	vectors  [sendBatch]unix.Iovec
	controls [sendBatch]control
	name     sockaddr
	zones    zoneCache

	count, sent int
	errno       unix.Errno
	// try is bound once, since a closure for each call would allocate.
	try func(fd uintptr)
	// sendmmsg is the system call, which tests replace.
	sendmmsg func(fd uintptr, headers []mmsghdr) (int, unix.Errno)
}

func (b *batchWriter) prepare() {
	b.sendmmsg = func(fd uintptr, headers []mmsghdr) (int, unix.Errno) { return mmsg(unix.SYS_SENDMMSG, fd, headers) }
	b.try = func(fd uintptr) { b.sent, b.errno = b.sendmmsg(fd, b.headers[:b.count]) }
}

func (w *Writer) flushBatch(path Path) (refusal error) {
	b := &w.batch
	if b.try == nil {
		b.prepare()
	}
	nameLength := b.name.encode(path.Remote, &b.zones)
	if !w.socket.gso.Load() {
		w.split(0)
	}
	for next := 0; next < len(w.runs); {
		w.describe(w.runs[next:], nameLength, path.Local)
		err := use(w.socket.raw, b.try)
		switch r := w.runs[next]; {
		case err != nil:
			return err
		case b.errno == 0:
			next += b.sent
		case b.errno == unix.EAGAIN:
			_ = use(w.socket.raw, awaitRoom)
		case r.to-r.from > r.segment && (b.errno == unix.EIO || b.errno == unix.EMSGSIZE || b.errno == unix.EINVAL):
			// EIO means a device without checksum offload. The others concern only this route.
			if b.errno == unix.EIO {
				w.socket.gso.Store(false)
			}
			w.split(next)
		case path.Local.IsValid() && (b.errno == unix.EINVAL || b.errno == unix.ENETUNREACH):
			path.Local = netip.Addr{} // the address has gone, so the kernel picks another
		default:
			refusal = os.NewSyscallError("sendmmsg", b.errno)
			next++
		}
	}
	return refusal
}

func (w *Writer) describe(runs []run, nameLength uint32, from netip.Addr) {
	b := &w.batch
	b.count = min(len(runs), sendBatch)
	for i, r := range runs[:b.count] {
		b.vectors[i].Base = &w.buffer[r.from]
		b.vectors[i].SetLen(r.to - r.from)
		if r.to-r.from == r.segment {
			r.segment = 0
		}
		h := &b.headers[i]
		h.Name, h.Namelen, h.Iov, h.Control = &b.name[0], nameLength, &b.vectors[i], &b.controls[i].bytes()[0]
		h.SetIovlen(1)
		h.SetControllen(b.controls[i].encode(r.segment, from))
	}
}

// split turns the runs from first on into single datagrams.
func (w *Writer) split(first int) {
	whole := len(w.runs)
	for _, r := range w.runs[first:whole] {
		for at := r.from; at < r.to; at += r.segment {
			size := min(r.segment, r.to-at)
			w.runs = append(w.runs, run{at, at + size, size})
		}
	}
	w.runs = slices.Delete(w.runs, first, whole)
}
