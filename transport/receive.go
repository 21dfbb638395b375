package transport

import (
	"bytes"
	"errors"
	"net"
	"runtime"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/braid-fabric/braid/transport/internal/seal"
	"github.com/braid-fabric/braid/transport/internal/udpio"
	"github.com/braid-fabric/braid/transport/internal/wire"
)

const (
	// maxWorkers is more than one reader can feed.
	maxWorkers = 8
	// workerBytes is the least that is worth waking a worker for.
	workerBytes = 8 << 10
)

// A batch is one read's buffers, which are reused once nobody works on them.
type batch struct {
	reader *udpio.Reader
	users  atomic.Int32
}

// A job is a run of one connection's datagrams, for a worker.
type job struct {
	conn  *Conn
	run   udpio.Message
	batch *batch
}

// A dispatcher is the reader's state.
type dispatcher struct {
	e     *Endpoint
	batch *batch
	// owing is the connection that has had packets and no chance to answer them.
	owing *Conn

	// workers start when a second connection gets busy, on four cores or more.
	workers []chan job
	busiest uint32
	idle    chan *batch
	batches int
}

func (e *Endpoint) read() {
	d := &dispatcher{e: e, batch: &batch{reader: e.socket.NewReader()}}
	defer func() {
		for _, jobs := range d.workers {
			close(jobs)
		}
	}()
	for failures := 0; ; {
		messages, err := d.batch.reader.Read()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			// An ICMP message for one peer must not end the others. Nor may a lasting fault spin.
			e.cfg.Logger.Debug("UDP read failed", zap.Error(err))
			if failures++; failures > 100 {
				time.Sleep(time.Millisecond)
			}
			continue
		}
		failures = 0
		d.batch.users.Store(1)
		for _, m := range messages {
			d.dispatch(m)
		}
		d.settle()
		if d.batch.users.Add(-1) > 0 {
			d.batch = d.freeBatch()
		}
	}
}

// dest returns the connection ID in a datagram, or 0 if it has none or is a handshake.
func (e *Endpoint) dest(datagram []byte) uint32 {
	if e.listener != nil {
		id, _ := seal.Dest(datagram)
		return id
	}
	header, _, err := wire.Full.Parse(datagram)
	if err != nil || header.IsControl() && header.Type() == wire.TypeHandshake {
		return 0
	}
	return header.Dest
}

// dispatch cuts a message into runs by connection, as the kernel joins datagrams by address alone.
func (d *dispatcher) dispatch(m udpio.Message) {
	for data := m.Data; len(data) > 0; {
		end := min(m.Segment, len(data))
		id := d.e.dest(data[:end])
		c := d.e.conn(id)
		if c == nil {
			d.e.handleStray(data[:end], id, m.Path)
			data = data[end:]
			continue
		}
		for end < len(data) && d.e.dest(data[end:min(end+m.Segment, len(data))]) == id {
			end = min(end+m.Segment, len(data))
		}
		m.Data, data = data[:end], data[end:]
		d.deliver(c, m)
	}
}

func (d *dispatcher) deliver(c *Conn, run udpio.Message) {
	// Once a run is with a worker, those after it must follow, or they would overtake it.
	// A tunnel has a reader of its own, and so no use for workers.
	if run.Path.Tunnel == nil && (c.jobs.Load() > 0 || len(run.Data) >= workerBytes && d.shares(c)) {
		if c.worker == nil {
			c.worker = d.workers[0]
			d.workers = append(d.workers[1:], c.worker)
		}
		c.jobs.Add(1)
		d.batch.users.Add(1)
		c.worker <- job{c, run, d.batch}
		return
	}
	if d.owing != c {
		d.settle()
	}
	c.receive(run)
	d.owing = c
}

func (d *dispatcher) settle() {
	if d.owing != nil {
		d.owing.respond()
		d.owing = nil
	}
}

// shares reports whether the workers are in use, and starts them if it is time.
func (d *dispatcher) shares(c *Conn) bool {
	if d.workers == nil && d.busiest != c.id {
		if n := min(runtime.GOMAXPROCS(0)/2+1, maxWorkers); d.busiest != 0 && !d.e.crowded {
			d.idle = make(chan *batch, 2*n+1)
			for range n {
				jobs := make(chan job, 64)
				d.workers = append(d.workers, jobs)
				d.e.readers.Go(func() { work(jobs, d.idle) })
			}
		}
		d.busiest = c.id
	}
	return d.workers != nil
}

func (d *dispatcher) freeBatch() *batch {
	if len(d.idle) == 0 && d.batches < cap(d.idle)-1 {
		d.batches++
		return &batch{reader: d.e.socket.NewReader()}
	}
	return <-d.idle
}

func work(jobs <-chan job, idle chan<- *batch) {
	for j := range jobs {
		j.conn.receive(j.run)
		if j.batch.users.Add(-1) == 0 {
			idle <- j.batch
		}
		j.conn.respond()
		j.conn.jobs.Add(-1)
	}
}

// receive hands a run of datagrams to the core. A call of respond must follow.
func (c *Conn) receive(run udpio.Message) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := c.endpoint.now()
	var waited time.Duration
	if !run.Arrived.IsZero() {
		waited = max(now.Sub(c.endpoint.at(run.Arrived)), 0)
	}
	for data := run.Data; len(data) > 0; {
		datagram := data[:min(run.Segment, len(data))]
		data = data[len(datagram):]
		if c.session != nil {
			c.receiveSealed(now, waited, datagram, run.Path)
		} else {
			c.receivePlain(now, waited, datagram, run.Path)
		}
	}
}

// respond sends the ACKs that are due, and wakes whoever can now go on.
func (c *Conn) respond() {
	out := c.endpoint.outbox()
	c.mu.Lock()
	now := c.endpoint.now()
	c.pollControl(now, out)
	c.settle(now)
	path, handler, controls := c.path, c.handler, c.controls
	c.controls = nil
	c.mu.Unlock()

	c.endpoint.send(out, path)
	for _, body := range controls {
		handler(body)
	}
}

// keepControl holds a control packet until the lock is released.
func (c *Conn) keepControl(body []byte) {
	if c.handler != nil {
		c.controls = append(c.controls, bytes.Clone(body))
	}
}
