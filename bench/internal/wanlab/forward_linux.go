package wanlab

import (
	"container/heap"
	"os"
	"runtime"
	"time"

	"golang.org/x/sys/unix"
)

func openTUN(name string) (*os.File, int, error) {
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, 0, err
	}
	// Wrapped while it still blocks, which keeps it out of Go's poller.
	file := os.NewFile(uintptr(fd), name)
	request, err := unix.NewIfreq(name)
	if err == nil {
		request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI)
		err = unix.IoctlIfreq(fd, unix.TUNSETIFF, request)
	}
	if err == nil {
		err = unix.SetNonblock(fd, true)
	}
	if err != nil {
		file.Close()
		return nil, 0, err
	}
	return file, fd, nil
}

type packet struct {
	due     time.Duration
	to      *host
	arrived bool // past the receiver's link
	size    int
	data    [maxPacket]byte
}

type timeline []*packet

func (t timeline) Len() int           { return len(t) }
func (t timeline) Less(i, j int) bool { return t[i].due < t[j].due }
func (t timeline) Swap(i, j int)      { t[i], t[j] = t[j], t[i] }
func (t *timeline) Push(p any)        { *t = append(*t, p.(*packet)) }
func (t *timeline) Pop() any {
	p := (*t)[len(*t)-1]
	*t = (*t)[:len(*t)-1]
	return p
}

type forwarder struct {
	*Lab
	inFlight timeline
	spare    []*packet
}

func (l *Lab) forward() {
	defer close(l.stopped)
	runtime.LockOSThread() // never unlocked, so the raised priority ends with the thread
	_ = unix.Setpriority(unix.PRIO_PROCESS, unix.Gettid(), -20)
	f := forwarder{Lab: l}
	fds := make([]unix.PollFd, len(l.hosts))
	for i, h := range l.hosts {
		fds[i] = unix.PollFd{Fd: int32(h.fd), Events: unix.POLLIN}
	}
	for !l.stopping.Load() {
		wait := 20 * time.Millisecond
		if len(f.inFlight) > 0 {
			wait = min(wait, max(0, f.inFlight[0].due-time.Since(l.start)))
		}
		timeout := unix.NsecToTimespec(int64(wait))
		_, _ = unix.Ppoll(fds, &timeout, nil)
		for i, h := range l.hosts {
			if fds[i].Revents != 0 {
				f.collect(h)
			}
		}
		f.advance()
	}
}

// collect puts the packets that a host has sent on its link.
func (f *forwarder) collect(from *host) {
	for range 64 {
		p := f.newPacket()
		size, err := unix.Read(from.fd, p.data[:])
		if err != nil {
			f.spare = append(f.spare, p)
			return
		}
		index := int(p.data[19]) // the last byte of the IPv4 destination
		if p.data[0]>>4 != 4 || index < 1 || index > len(f.hosts) {
			f.spare = append(f.spare, p)
			continue
		}
		p.size, p.to, p.arrived = size, f.hosts[index-1], false
		f.enter(&from.up, time.Since(f.start), p)
	}
}

func (f *forwarder) advance() {
	now := time.Since(f.start)
	for len(f.inFlight) > 0 && f.inFlight[0].due <= now {
		p := heap.Pop(&f.inFlight).(*packet)
		if !p.arrived {
			p.arrived = true
			f.enter(&p.to.down, p.due, p)
			continue
		}
		if now-p.due > 2*time.Millisecond {
			f.late++
		}
		_, _ = unix.Write(p.to.fd, p.data[:p.size])
		f.spare = append(f.spare, p)
	}
}

func (f *forwarder) enter(l *link, now time.Duration, p *packet) {
	var ok bool
	if p.due, ok = l.cross(now, p.size, p.data[9] == unix.IPPROTO_UDP, f.rng); !ok {
		f.spare = append(f.spare, p)
		return
	}
	heap.Push(&f.inFlight, p)
	if f.rng.Float64() < l.Dup {
		twin := f.newPacket()
		*twin = *p
		heap.Push(&f.inFlight, twin)
	}
}

func (f *forwarder) newPacket() *packet {
	if len(f.spare) == 0 {
		return new(packet)
	}
	p := f.spare[len(f.spare)-1]
	f.spare = f.spare[:len(f.spare)-1]
	return p
}
