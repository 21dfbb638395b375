//go:build netlab

package netlab

import (
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
)

const (
	// These are the firewall's rules for the data port.
	noUDP      = "udp dport 7471 drop"
	noUDPBack  = "udp sport 7471 drop"
	udpTrickle = "udp dport 7471 limit rate over 20 kbytes/second drop"

	leftUDP, backOnUDP = "using TCP instead", "UDP passes"
)

// sideBySide runs each test for each family, all at once, since they mostly wait.
func sideBySide(t *testing.T, tests map[string]func(s *site)) {
	var running sync.WaitGroup
	for name, test := range tests {
		for _, family := range []Family{IPv4, IPv6} {
			running.Go(func() { t.Run(name+"/"+string(family), func(t *testing.T) { test(newSite(t, family)) }) })
		}
	}
	running.Wait()
}

// A site is a hub, and a station behind NAT.
type site struct {
	*testing.T
	*Lab
	hub, station *Host
	addr         string
}

func newSite(t *testing.T, family Family) *site {
	lab := New(t)
	s := &site{T: t, Lab: lab, hub: lab.Host("hub"), station: lab.Host("station").BehindNAT()}
	s.addr = s.hub.Addr(family, 7470)
	s.hub.Braid("keygen -o key").Succeeds()
	return s
}

func (s *site) receive(flags string) *Process {
	sink := s.hub.Braid("recv @rows -o out.csv --key-file key --bind %s --summary sink.json %s", s.addr, flags)
	sink.Says("waiting")
	return sink
}

func (s *site) send(input, flags string) *Process {
	return s.station.Braid("send %s --as rows --key-file key --to %s --summary source.json %s", input, s.addr, flags)
}

// noisyTable returns a CSV file that does not pack, with 34 bytes in a row.
func noisyTable(rows int) string {
	random := rand.New(rand.NewPCG(1, 2))
	text := []byte("id\n")
	for range rows {
		text = fmt.Appendf(text, "x%016x%016x\n", random.Uint64(), random.Uint64())
	}
	return string(text)
}

// feed keeps a source busy until the returned function is called, which gives all that it was fed.
func feed(source *Process) (stop func() string) {
	const header = "id\n"
	block, stopped, fed := noisyTable(1000)[len(header):], make(chan struct{}), make(chan string, 1)
	go func() {
		defer source.Stdin.Close()
		_, err := io.WriteString(source.Stdin, header)
		for blocks := 0; err == nil; blocks++ {
			select {
			case <-stopped:
				fed <- header + strings.Repeat(block, blocks)
				return
			default:
				_, err = io.WriteString(source.Stdin, block)
			}
		}
		fed <- err.Error()
	}()
	return func() string {
		close(stopped)
		return <-fed
	}
}

// ends checks that a job succeeds with exactly these rows, on this protocol, and with no connection lost.
func (s *site) ends(rows, protocol string, ends ...*Process) {
	s.Helper()
	for _, p := range ends {
		p.Succeeds()
	}
	if s.Read("out.csv") != rows {
		s.Error("the rows differ")
	}
	var summary struct {
		Incoming []struct {
			Transport string
			Breaks    int
		}
	}
	if err := json.Unmarshal([]byte(s.Read("sink.json")), &summary); err != nil || len(summary.Incoming) != 1 {
		s.Fatalf("the summary: %v, %+v", err, summary)
	}
	if link := summary.Incoming[0]; link.Transport != protocol || link.Breaks > 0 {
		s.Errorf("the link ended on %s after %d breaks", link.Transport, link.Breaks)
	}
}

func TestDataTakesTCPWhereUDPDoesNotPass(t *testing.T) {
	sideBySide(t, map[string]func(*site){
		"blocked":           blockedBy(noUDP),
		"blocked backward":  blockedBy(noUDPBack),
		"rejected":          blockedBy("udp dport 7471 reject"),
		"stops, comes back": interruptedBy(noUDPBack),
		"throttled":         interruptedBy(udpTrickle),
		"a reader":          readsOverTCP,
		"a source restarts": resumesOverTCP,
	})
}

func blockedBy(rule string) func(*site) {
	return func(s *site) {
		rows := noisyTable(20_000)
		s.Write("in.csv", rows)
		s.Router.Firewall("forward", rule)
		sink, source := s.receive(""), s.send("in.csv", "")
		source.Says("UDP does not pass; " + leftUDP)
		s.ends(rows, "tcp", source, sink)
	}
}

func interruptedBy(rule string) func(*site) {
	return func(s *site) {
		sink, source := s.receive(""), s.send("-", "--rate 6Mbps --compress none")
		stop := feed(source)
		source.Says("streaming")
		s.Router.Firewall("forward", rule)
		sink.Says("using TCP")
		source.Says("using TCP")
		s.Router.Firewall("forward")
		source.Says(backOnUDP)
		s.ends(stop(), "udp", source, sink)
	}
}

// Here the rows go from the listener to the dialler.
func readsOverTCP(s *site) {
	rows := noisyTable(50_000)
	s.Write("in.csv", rows)
	s.Router.Firewall("forward", "udp sport 7471 limit rate over 20 kbytes/second drop")
	server := s.hub.Braid("serve in.csv --as rows --key-file key --bind %s", s.addr)
	reader := s.station.Braid("recv @rows -o out.csv --key-file key --to %s --summary sink.json", s.addr)
	server.Says(leftUDP)
	s.ends(rows, "tcp", reader)
}

func resumesOverTCP(s *site) {
	rows := noisyTable(200_000)
	s.Write("in.csv", rows)
	s.Router.Firewall("forward", noUDP)
	sink, first := s.receive(""), s.send("in.csv", "--name north --rate 2Mbps")
	sink.Says("streaming")
	first.Kill()
	s.send("in.csv", "--name north").Succeeds()
	sink.Says("a restarted source resumes")
	if sink.Succeeds(); s.Read("out.csv") != rows {
		s.Error("the rows differ")
	}
}

func TestDataKeepsToWhatWasChosenOrWorks(t *testing.T) {
	sideBySide(t, map[string]func(*site){
		"a slow link":  staysOnUDP("tc qdisc add dev hub root tbf rate 4mbit burst 8k latency 100ms"),
		"a lossy link": staysOnUDP("tc qdisc add dev hub root tbf rate 8mbit burst 8k latency 50ms", "numgen random mod 100 < 5 drop"),
		"only TCP":     usesOnlyTCP,
		"only UDP":     usesOnlyUDP,
		"a taken port": sharesItsPortWithMetrics,
	})
}

func staysOnUDP(shaping string, rules ...string) func(*site) {
	return func(s *site) {
		s.Router.Sh(shaping)
		s.Router.Firewall("forward", rules...)
		sink, source := s.receive(""), s.send("-", "--compress none --log-level debug")
		stop := feed(source)
		source.Says("compared UDP with TCP")
		s.Router.Sh("tc qdisc del dev hub root")
		if s.ends(stop(), "udp", source, sink); strings.Contains(source.Output(), "using TCP") {
			s.Error("it has left UDP")
		}
	}
}

func usesOnlyTCP(s *site) {
	rows := noisyTable(1000)
	s.Write("in.csv", rows)
	s.Router.Firewall("forward", "meta l4proto udp counter")
	sink := s.receive("")
	if s.ends(rows, "tcp", s.send("in.csv", "--transport tcp"), sink); s.Router.Counted("forward")[0] > 0 {
		s.Error("it has sent UDP")
	}
}

func usesOnlyUDP(s *site) {
	s.Write("in.csv", noisyTable(10))
	s.Router.Firewall("forward", "tcp dport 7471 counter", noUDP)
	s.receive("")
	if s.send("in.csv", "--transport udp --timeout 2s").Fails("UDP"); s.Router.Counted("forward")[0] > 0 {
		s.Error("it has tried TCP")
	}
}

func sharesItsPortWithMetrics(s *site) {
	rows := noisyTable(1000)
	s.Write("in.csv", rows)
	sink := s.receive("--metrics " + strings.Replace(s.addr, ":7470", ":7471", 1))
	sink.Says("cannot listen on TCP")
	s.ends(rows, "udp", s.send("in.csv", ""), sink)
}
