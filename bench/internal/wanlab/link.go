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
	// Jitter is the most extra delay, which is drawn anew every 50 ms. Packets keep their order.
	Jitter time.Duration
	// Once a second the link holds its packets for Stall, and loses them all for Fade.
	Stall, Fade time.Duration
	// Vary is the largest fraction by which the rate falls short. It is drawn anew every second.
	Vary float64
	// From DetourAt on, the delay is longer by Detour.
	Detour, DetourAt time.Duration
	// DownMbps is the rate towards the host. Zero means the same as Mbps.
	DownMbps float64
	// NoUDP makes the link a firewall that drops all UDP.
	NoUDP bool
}

const keys = "rate (Mb/s), delay, queue, loss, dup, reorder, mtu, cut, heal, jitter, stall, fade, vary, detour, at, down, udp"

// ParseHost reads NAME[:key=value,...], with the keys that bench/README.md lists.
func ParseHost(spec string) (Host, error) {
	name, options, _ := strings.Cut(spec, ":")
	h := Host{Name: name, Mbps: 10000, Queue: 50 * time.Millisecond, MTU: maxPacket}
	numbers := map[string]*float64{"rate": &h.Mbps, "loss": &h.Loss, "dup": &h.Dup, "reorder": &h.Reorder, "vary": &h.Vary, "down": &h.DownMbps}
	times := map[string]*time.Duration{
		"delay": &h.Delay, "queue": &h.Queue, "cut": &h.Cut, "heal": &h.Heal,
		"jitter": &h.Jitter, "stall": &h.Stall, "fade": &h.Fade, "detour": &h.Detour, "at": &h.DetourAt,
	}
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
		case option == "udp=on", option == "udp=off":
			h.NoUDP = value == "off"
		default:
			err = errors.New("unknown setting: the keys are " + keys)
		}
		if err != nil {
			return Host{}, fmt.Errorf("host %q, %s: %w", name, option, err)
		}
	}
	if name == "" || !(h.Mbps > 0) {
		return Host{}, fmt.Errorf("host %q needs a name and a positive rate", spec)
	}
	if !(h.Vary >= 0 && h.Vary < 1) || max(h.Stall, h.Fade) >= time.Second {
		return Host{}, fmt.Errorf("host %q: vary must be from 0 to under 1, and stall and fade under 1s", spec)
	}
	return h, nil
}

// MbpsAt returns the link's rate at a time after the start.
func (h *Host) MbpsAt(t time.Duration) float64 { return h.Mbps * (1 - h.Vary*draw(t, time.Second)) }

// Counters are the packets that one direction of a link has met.
type Counters struct {
	// Lost were dropped by chance, size or outage, and Overflowed by a full queue.
	Carried, Lost, Overflowed int
}

// A link is one direction of a host's access link.
type link struct {
	Host
	Counters
	waits           waits
	idleAt, lastOut time.Duration
}

// cross returns when a packet that enters at now leaves the link, if it does.
func (l *link) cross(now time.Duration, size int, udp bool, rng *rand.Rand) (time.Duration, bool) {
	isCut := l.Cut > 0 && now >= l.Cut && (l.Heal == 0 || now < l.Heal)
	if isCut || udp && l.NoUDP || spellLeft(now, l.Fade) > 0 || size > l.MTU || rng.Float64() < l.Loss {
		l.Lost++
		return 0, false
	}
	if l.idleAt-now > l.Queue {
		l.Overflowed++
		return 0, false
	}
	l.Carried++
	l.waits.add(max(l.idleAt-now, 0))
	l.idleAt = max(l.idleAt, now) + time.Duration(float64(size)*8000/l.MbpsAt(now))
	out := l.idleAt + spellLeft(l.idleAt, l.Stall) + l.Delay + time.Duration(float64(l.Jitter)*draw(now, 50*time.Millisecond))
	if now >= l.DetourAt {
		out += l.Detour
	}
	l.lastOut = max(l.lastOut+1, out) // a change of delay keeps the order
	if rng.Float64() < l.Reorder {
		return l.lastOut + time.Duration(rng.Int64N(int64(2*time.Millisecond))), true
	}
	return l.lastOut, true
}

// draw returns a number from 0 to under 1 that changes once a period. It depends
// on the time alone, so that every contender meets the same link.
func draw(now, period time.Duration) float64 {
	return float64(rand.NewPCG(uint64(now/period), uint64(period)).Uint64()>>11) / (1 << 53)
}

// spellLeft returns what remains of this second's spell of the given length, or zero outside it.
func spellLeft(now, length time.Duration) time.Duration {
	start := now.Truncate(time.Second) + time.Duration(draw(now, time.Second)*float64(time.Second-length))
	if now < start {
		return 0
	}
	return max(0, start+length-now)
}
