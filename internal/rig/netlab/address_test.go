//go:build netlab

package netlab

import (
	"fmt"
	"testing"
)

// pair makes two hosts, a key and a small table.
func pair(t *testing.T) (lab *Lab, hub, station *Host) {
	t.Parallel()
	lab = New(t)
	hub, station = lab.Host("hub"), lab.Host("station")
	hub.Braid("keygen -o key").Succeeds()
	lab.Write("in.csv", table(0, 1000))
	return lab, hub, station
}

func TestEveryAddressOfANameIsTried(t *testing.T) {
	// The first two addresses are in the lab's range, and no host has them.
	names := []string{"10.77.200.2 hub", "10.77.201.2 hub", "fd77:1::2 hub"}
	for _, how := range []string{"seed", "to"} {
		for _, fault := range []string{"silent", "unrouted"} {
			t.Run(how+"/"+fault, func(t *testing.T) {
				lab, hub, station := pair(t)
				lab.Router.Firewall("forward", "meta nfproto ipv4 drop")
				if lab.Router.Sh("ip route add blackhole default"); fault == "unrouted" {
					station.Sh("ip route del default")
				}
				hub.Names(names...)
				station.Names(names...)
				sink := hub.Braid("recv @rows -o out.csv --key-file key --timeout 20s --bind hub:7470")
				station.Braid("send in.csv --as rows --key-file key --timeout 20s --%s hub:7470", how).Succeeds()
				sink.Succeeds()
				sameRows(t, lab, lab.Read("in.csv"), "out.csv")
			})
		}
	}
	t.Run("a sink takes the address that reaches its seed", func(t *testing.T) {
		lab, hub, station := pair(t)
		lab.Router.Firewall("forward", "meta nfproto ipv4 drop")
		station.Names("10.77.1.2 hub", "fd77:1::2 hub")
		source := hub.Braid("send in.csv --as rows --key-file key --timeout 20s --bind %s", hub.Addr(IPv6, 7470))
		hub.Braid("members --key-file key --seed %s", hub.Addr(IPv6, 7470)).Succeeds()
		station.Braid("recv @rows -o out.csv --key-file key --timeout 20s --seed hub:7470").Succeeds()
		source.Succeeds()
	})
}

func TestLinkLocalAddressesKeepTheirZones(t *testing.T) {
	const routerBinds, stationDials = "--bind [fe80::1%station]:7470", "[fe80::1%eth0]:7470"
	for name, flags := range map[string][2]string{
		"the sink is the seed":   {routerBinds, "--seed " + stationDials},
		"the sink is dialled":    {routerBinds, "--to " + stationDials},
		"the source is the seed": {"--seed [fe80::2%station]:7470", "--bind [fe80::2%eth0]:7470"},
	} {
		t.Run(name, func(t *testing.T) {
			lab, _, station := pair(t)
			sink := lab.Router.Braid("recv @rows -o out.csv --key-file key --timeout 20s %s", flags[0])
			station.Braid("send in.csv --as rows --key-file key --timeout 20s %s", flags[1]).Succeeds()
			sink.Succeeds()
			sameRows(t, lab, lab.Read("in.csv"), "out.csv")
		})
	}
}

func TestASeedAtAWrongPortIsNotBlamedOnTheKey(t *testing.T) {
	for name, port := range map[string]uint16{"metrics": 9100, "data": 7471} {
		t.Run(name, func(t *testing.T) {
			_, hub, _ := pair(t)
			hub.Braid("recv @rows:any --key-file key --bind 127.0.0.1:7470 --metrics 127.0.0.1:9100").Says("serving metrics")
			hub.Braid("send in.csv --as rows --key-file key --timeout 3s --seed 127.0.0.1:%d", port).Fails("not a Braid node's gossip port")
		})
	}
}

func TestASendThatTheHostRefusesIsNamed(t *testing.T) {
	for name, test := range map[string]struct{ how, blocked string }{
		"data":         {"seed", "th dport 7471"},
		"all":          {"seed", "th dport 7470-7471"},
		"when dialled": {"to", "th dport 7471"},
	} {
		t.Run(name, func(t *testing.T) {
			_, hub, station := pair(t)
			station.Firewall("output", fmt.Sprint("meta l4proto { tcp, udp } ", test.blocked, " drop"))
			hub.Braid("recv @rows:any --key-file key --bind %s", hub.Addr(IPv4, 7470))
			station.Braid("send in.csv --as rows --key-file key --timeout 6s --%s %s", test.how, hub.Addr(IPv4, 7470)).Fails("this host's own firewall")
		})
	}
}
