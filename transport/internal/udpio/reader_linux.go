package udpio

import (
	"net"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// A batch is many single datagrams, or fewer coalesced runs: more of those
	// would leave the cache before they are decrypted.
	smallBatch = 32
	largeBatch = 16
)

type batchReader struct {
	headers  [smallBatch]mmsghdr
	vectors  [smallBatch]unix.Iovec
	names    [smallBatch]sockaddr
	controls [smallBatch]control
	zones    zoneCache

	want, got int
	errno     unix.Errno
	epoll     uintptr
	// These are bound once, since a closure for each call would allocate.
	receive func(fd uintptr)
	poll    func(epoll uintptr) (done bool)
}

func (r *Reader) prepare() {
	b := &r.batch
	r.buffer = make([]byte, smallBatch*maxMessage)
	for i := range b.headers {
		b.vectors[i].Base = &r.buffer[i*maxMessage]
		b.vectors[i].SetLen(maxMessage)
		h := &b.headers[i]
		h.Name, h.Iov, h.Control = &b.names[i][0], &b.vectors[i], &b.controls[i].bytes()[0]
		h.SetIovlen(1)
	}
	b.want, b.got = smallBatch, smallBatch
	b.receive = func(fd uintptr) {
		var n int
		if n, b.errno = mmsg(unix.SYS_RECVMMSG, fd, b.headers[:b.want]); b.errno == 0 {
			b.got = n
		}
		// A few packets are dealt with before the next come, so for them the watch stays on.
		empty, busy := b.errno == unix.EAGAIN, b.got == b.want || b.want == largeBatch
		if empty != r.socket.watching && (empty || busy) {
			r.socket.watching = empty
			watch(b.epoll, fd, empty)
		}
	}
	b.poll = func(epoll uintptr) bool {
		b.epoll, b.errno = epoll, unix.EBADF
		return use(r.socket.raw, b.receive) != nil || b.errno != unix.EAGAIN
	}
}

func (r *Reader) readBatch() ([]Message, error) {
	b := &r.batch
	if r.buffer == nil {
		r.prepare()
	}
	for i := range b.got {
		b.headers[i].Namelen = uint32(len(b.names[i]))
		b.headers[i].SetControllen(len(b.controls[i].bytes()))
	}
	if r.socket.watcher.Read(b.poll) != nil || b.errno == unix.EBADF {
		return nil, net.ErrClosed
	}
	if b.errno != 0 {
		return nil, os.NewSyscallError("recvmmsg", b.errno)
	}
	r.messages = r.messages[:0]
	total, now := 0, time.Now()
	clock := &r.socket.clock
	clock.observe(now.UnixNano(), now.Sub(clock.epoch))
	for i := range b.got {
		h := &b.headers[i]
		m := Message{Data: r.buffer[i*maxMessage:][:h.length], Segment: int(h.length)}
		m.Path.Remote = b.names[i].decode(&b.zones)
		if age, ok := clock.age(b.controls[i].decode(int(h.Controllen), &m)); ok {
			m.Arrived = now.Add(-age)
		}
		r.messages = append(r.messages, m)
		total += len(m.Data)
	}
	if b.want = smallBatch; total > b.got*maxMessage/4 {
		b.want = largeBatch
	}
	return r.messages, nil
}
