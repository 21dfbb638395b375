package sim

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/internal/core"
	"github.com/braid-fabric/braid/transport/internal/wire"
)

// FlowConfig describes one connection. By default its sender always has data,
// its receiver reads at once, and payload is counted rather than copied.
type FlowConfig struct {
	// Path is the links from sender to receiver, in order.
	Path []*Link
	// Back is the links from receiver to sender. Nil means a perfect path as long as Path.
	Back []*Link
	// Delay is added in each direction, to give flows on the same links their own round trips.
	Delay time.Duration

	// Controller and ReceiverController steer the two ends. Nil means [cc.DAIMD].
	Controller, ReceiverController cc.Factory

	// ManualWrite leaves it to [End.Send] to supply data.
	ManualWrite bool
	// ManualRead leaves it to [End.Consume] to read.
	ManualRead bool
	// ReadRate, if set, is the most payload that each end reads.
	ReadRate cc.Rate
	// Verify sends real bytes and checks each one on arrival: see [End.Err].
	Verify bool

	// Plain makes both ends speak UDT4 without Braid's extensions.
	Plain bool
	// messages selects message mode, for tests that write and read the core itself.
	messages bool
	// MTU is the packet size to start with, 1500 if zero, and MaxMTU the size up to which to probe.
	MTU, MaxMTU int
	// Memory bounds each end's buffers, and Timeout its patience with a silent
	// peer. Zero means the transport's default.
	Memory  int64
	Timeout time.Duration
	// Burst is how much sending time the pacer spends at once. Zero means the transport's default.
	Burst time.Duration
	// Jitter makes each timer fire up to this late, as on a busy host.
	Jitter time.Duration
	// FirstSeq is the first sequence number on the wire.
	FirstSeq uint32
}

// A Flow is one connection. Either end can send; the names tell which does by default.
type Flow struct {
	Sender, Receiver *End
}

// AddFlow starts a connection now, as if its handshake had just ended. To start
// one later, call it from [Network.At].
func (n *Network) AddFlow(cfg FlowConfig) *Flow {
	out, back := slices.Clone(cfg.Path), slices.Clone(cfg.Back)
	backDelay := cfg.Delay
	if back == nil {
		backDelay += n.crossing(out, false)
	}
	if cfg.Delay > 0 || len(out) == 0 {
		out = slices.Insert(out, 0, n.AddLink(LinkConfig{Delay: cfg.Delay}))
	}
	if backDelay > 0 || len(back) == 0 {
		back = append(back, n.AddLink(LinkConfig{Delay: backDelay}))
	}
	rtt := max(n.crossing(out, true)+n.crossing(back, true), time.Microsecond)

	f := &Flow{Sender: n.newEnd(&cfg, cfg.Controller, out, rtt), Receiver: n.newEnd(&cfg, cfg.ReceiverController, back, rtt)}
	f.Sender.peer, f.Receiver.peer = f.Receiver, f.Sender
	if !cfg.ManualWrite && !cfg.messages {
		f.Sender.Send(math.MaxInt64)
	}
	return f
}

// Stop ends the supply of data and drops the connection, as when a process is interrupted.
func (f *Flow) Stop() {
	f.Sender.backlog = 0
	f.Sender.core().Abort(f.Sender.Now())
}

// crossing returns how long a small packet takes over path, with or without today's queues.
func (n *Network) crossing(path []*Link, queued bool) (d time.Duration) {
	for _, l := range path {
		d += l.cfg.Delay
		if queued {
			d += l.Stats().QueueDelay
		}
	}
	return d
}

func (n *Network) newEnd(cfg *FlowConfig, controller cc.Factory, path []*Link, rtt time.Duration) *End {
	if controller == nil {
		controller = cc.DAIMD
	}
	e := &End{net: n, cfg: cfg, path: path}
	e.timer.fire = e.poll
	e.conn = core.New(n.now, core.Config{
		Controller: controller(),
		SendSeq:    cfg.FirstSeq & wire.SeqMask,
		RecvSeq:    cfg.FirstSeq & wire.SeqMask,
		Plain:      cfg.Plain,
		Messages:   cfg.messages,
		MTU:        cfg.MTU,
		MaxMTU:     cmp.Or(cfg.MaxMTU, cfg.MTU),
		RTT:        rtt,
		Memory:     cfg.Memory,
		Timeout:    cfg.Timeout,
		Burst:      cfg.Burst,
		Seed:       n.rng.Uint64(),
		Synthetic:  e.synthetic(),
		OnControl: func(body []byte) {
			if e.onControl != nil {
				e.onControl(body)
			}
		},
	})
	if cfg.ReadRate > 0 {
		const period = time.Millisecond
		var allowance float64
		n.Every(period, func() {
			_, fraction := math.Modf(allowance)
			allowance = fraction + cfg.ReadRate.BytesIn(period)
			e.Consume(int64(allowance))
		})
	}
	e.wake()
	return e
}
