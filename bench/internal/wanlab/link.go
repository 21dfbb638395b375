// Package wanlab joins hosts by emulated wide-area links. It needs Linux, root
// and iproute2, but not netem.
//
// Each host is a network namespace whose only route is a TUN device, so hosts
// reach only each other. A packet crosses its sender's link and then its
// receiver's, which makes the receiver's link the bottleneck of a fan-in.
// Packets are delivered in small bunches, as with interrupt coalescing.
package wanlab

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"time"
)

const maxPacket = 1500

// A Host is a name and the access link, whose settings apply to both directions.
type Host struct {
	Name string
	// Mbps counts IP headers.
	Mbps float64
	// Delay is one way. Queue is the drop-tail queue, as time at the rate.
	Delay, Queue time.Duration
	// Loss, Dup and Reorder are probabilities. A reordered packet is up to 2 ms late.
	Loss, Dup, Reorder float64
	// MTU is the size above which packets vanish, with no ICMP.
	MTU int
	// The link is down from Cut to Heal after the start. Zero means never.
	Cut, Heal time.Duration
}

// ParseHost reads NAME[:key=value,...], with the keys rate, delay, queue, loss,
// dup, reorder, mtu, cut and heal.
func ParseHost(spec string) (Host, error) {
	name, options, _ := strings.Cut(spec, ":")
	h := Host{Name: name, Mbps: 10000, Queue: 50 * time.Millisecond, MTU: maxPacket}
	numbers := map[string]*float64{"rate": &h.Mbps, "loss": &h.Loss, "dup": &h.Dup, "reorder": &h.Reorder}
	times := map[string]*time.Duration{"delay": &h.Delay, "queue": &h.Queue, "cut": &h.Cut, "heal": &h.Heal}
	for option := range strings.FieldsFuncSeq(options, func(r rune) bool { return r == ',' }) {
		key, value, _ := strings.Cut(option, "=")
		var err error
		switch {
		case numbers[key] != nil:
			*numbers[key], err = strconv.ParseFloat(value, 64)
		case times[key] != nil:
			*times[key], err = time.ParseDuration(value)
		case key == "mtu":
			h.MTU, err = strconv.Atoi(value)
		default:
			err = errors.New("unknown key: use rate, delay, queue, loss, dup, reorder, mtu, cut or heal")
		}
		if err != nil {
			return Host{}, fmt.Errorf("host %q, %s: %w", name, option, err)
		}
	}
	if name == "" || !(h.Mbps > 0) {
		return Host{}, fmt.Errorf("host %q needs a name and a positive rate", spec)
	}
	return h, nil
}

// Counters are the packets that one direction of a link has met.
type Counters struct {
	// Lost were dropped by chance, size or outage, and Overflowed by a full queue.
	Carried, Lost, Overflowed int
}

// A link is one direction of a host's access link.
type link struct {
	Host
	Counters
	idleAt time.Duration
}

// cross returns when a packet that enters at now leaves the link, if it does.
func (l *link) cross(now time.Duration, size int, rng *rand.Rand) (time.Duration, bool) {
	isCut := l.Cut > 0 && now >= l.Cut && (l.Heal == 0 || now < l.Heal)
	if isCut || size > l.MTU || rng.Float64() < l.Loss {
		l.Lost++
		return 0, false
	}
	if l.idleAt-now > l.Queue {
		l.Overflowed++
		return 0, false
	}
	l.Carried++
	l.idleAt = max(l.idleAt, now) + time.Duration(float64(size)*8000/l.Mbps)
	if rng.Float64() < l.Reorder {
		return l.idleAt + l.Delay + time.Duration(rng.Int64N(int64(2*time.Millisecond))), true
	}
	return l.idleAt + l.Delay, true
}
