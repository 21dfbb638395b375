//go:build netlab

package netlab

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"syscall"
	"testing"
)

// hubAndStation makes two hosts, a key and a table. The station is behind NAT, and can reach only the data port.
func hubAndStation(lab *Lab) (hub, station *Host) {
	hub, station = lab.Host("hub"), lab.Host("station").BehindNAT()
	hub.Braid("keygen -o key").Succeeds()
	lab.Write("in.csv", table(0, 100_000))
	station.Firewall("output", "th dport 7471 accept", "meta l4proto { tcp, udp } counter drop")
	return hub, station
}

// sameRows checks that some files together have the rows of a table once each.
func sameRows(t *testing.T, lab *Lab, want string, files ...string) {
	t.Helper()
	var got []string
	for _, file := range files {
		got = append(got, strings.Fields(lab.Read(file))[1:]...)
	}
	wanted := strings.Fields(want)[1:]
	slices.Sort(got)
	if slices.Sort(wanted); !slices.Equal(got, wanted) {
		t.Errorf("%v have other rows than were sent: %d, and not %d", files, len(got), len(wanted))
	}
}

// onlyDials checks that a station's process has one connection, has tried nothing else, and listens for none.
func onlyDials(t *testing.T, station *Host) {
	t.Helper()
	if listening := station.Sh("ss -Hlnt"); listening != "" {
		t.Errorf("the station listens: %s", listening)
	}
	// One connection may move between UDP and TCP.
	for _, list := range []string{"ss -Hanu", "ss -Hnt state established"} {
		if sockets := station.Sh(list); strings.Count(sockets, "\n") > 1 {
			t.Errorf("the station has several connections:\n%s", sockets)
		}
	}
	if other := station.Counted("output")[0]; other > 0 {
		t.Errorf("the station sent %d packets to other ports", other)
	}
}

func TestAStationDialsASinkThatStartsLater(t *testing.T) {
	t.Parallel()
	EachFamily(t, func(t *testing.T, lab *Lab, family Family) {
		hub, station := hubAndStation(lab)
		at := hub.Addr(family, 7470)
		source := station.Braid("send - --as rows --key-file key --to %s", at)
		_, _ = io.WriteString(source.Stdin, table(995, 1000))
		source.Says("--to " + at + " is not reached")
		sink := hub.Braid("recv @rows:any --format csv --key-file key --bind %s", at)
		sink.Says("\n999\n")
		onlyDials(t, station)
		_ = source.Stdin.Close()
		sink.Signal(syscall.SIGTERM)
		sink.Wait()
	})
}

func TestAStationWithStateOutlastsRestartsOfBothEnds(t *testing.T) {
	t.Parallel()
	EachFamily(t, func(t *testing.T, lab *Lab, family Family) {
		hub, station := hubAndStation(lab)
		at := hub.Addr(family, 7470)
		send := "send in.csv --as rows --key-file key --state station --compress none --to " + at
		recv := "recv @rows -o out.csv --key-file key --state hub --checkpoint-every 100ms --bind " + at
		source, sink := station.Braid("%s --rate 400kbps", send), hub.Braid("%s", recv)
		sink.Says("streaming")
		sink.Kill()
		sink = hub.Braid("%s", recv)
		sink.Says("streaming")
		source.Kill()
		station.Braid("%s", send).Succeeds()
		sink.Succeeds()
		sameRows(t, lab, lab.Read("in.csv"), "out.csv")
		onlyDials(t, station)
	})
}

func TestAStationFeedsEverySinkAndPartitionThatItNames(t *testing.T) {
	t.Parallel()
	for _, durable := range []bool{false, true} {
		t.Run(fmt.Sprint("state=", durable), func(t *testing.T) {
			t.Parallel()
			lab := New(t)
			hub, station := hubAndStation(lab)
			hosts := []*Host{hub, lab.Host("even"), lab.Host("odd")}
			state := func(name string) string { return map[bool]string{true: "--state " + name + ".state"}[durable] }
			to := []string{hosts[0].Addr(IPv4, 7470), hosts[1].Addr(IPv6, 7470), hosts[2].Addr(IPv4, 7470)}
			source := station.Braid("send in.csv --as rows --key-file key %s --to %s", state("station"), strings.Join(to, ","))
			var sinks []*Process
			for i, share := range []string{"", "--on n --partition 0/2", "--on n --partition 1/2"} {
				if i == 1 {
					source.Says("--to " + to[1] + " is not reached")
				}
				name := hosts[i].name
				sinks = append(sinks, hosts[i].Braid("recv @rows -o %s.csv --key-file key --bind %s %s %s", name, to[i], share, state(name)))
			}
			for _, p := range append(sinks, source) {
				p.Succeeds()
			}
			sameRows(t, lab, lab.Read("in.csv"), "hub.csv")
			sameRows(t, lab, lab.Read("in.csv"), "even.csv", "odd.csv")
		})
	}
}

func TestAReaderBehindNATDialsItsServers(t *testing.T) {
	t.Parallel()
	EachFamily(t, func(t *testing.T, lab *Lab, family Family) {
		hub, station := hubAndStation(lab)
		other := lab.Host("other")
		lab.Write("in.csv", table(0, 60_000))
		lab.Write("more.csv", table(60_000, 100_000))
		const recv = "recv @rows:%d -o out.csv --key-file key --to %s,%s"
		station.Braid(recv, 1, hub.Addr(family, 7470), other.Addr(family, 7470)).Fails("names 2 servers")
		reader := station.Braid(recv, 2, hub.Addr(family, 7470), other.Addr(family, 7470))
		hub.Braid("serve in.csv --as rows --key-file key --bind %s", hub.Addr(family, 7470))
		other.Braid("serve more.csv --as rows --key-file key --streams 3 --bind %s", other.Addr(family, 7470))
		reader.Succeeds()
		sameRows(t, lab, table(0, 100_000), "out.csv")
		onlyDials(t, station)
	})
}

func TestAReaderDialsAgainAfterAnOutage(t *testing.T) {
	t.Parallel()
	lab := New(t)
	hub, station := hubAndStation(lab)
	at := hub.Addr(IPv4, 7470)
	hub.Braid("serve in.csv --as rows --key-file key --compress none --rate 1Mbps --bind %s", at)
	reader := station.Braid("recv @rows -o out.csv --key-file key --to %s", at)
	reader.Says("streaming")
	onlyDials(t, station)
	lab.Router.Firewall("forward", "drop")
	reader.Says("lost a connection")
	lab.Router.Firewall("forward")
	reader.Succeeds()
	sameRows(t, lab, lab.Read("in.csv"), "out.csv")
}
