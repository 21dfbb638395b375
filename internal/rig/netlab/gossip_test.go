//go:build netlab

package netlab

import (
	"strings"
	"testing"
	"time"
)

// Failure detection runs on the clock, so this test has to watch for some rounds of probes.
// Each member probes the other three in 9 s.
const watchFor = 10 * time.Second

func TestMembersDoNotFlapWithoutUDP(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		family        Family
		nat           bool
		router, local string
	}{
		"none comes in":    {family: IPv4, router: `oifname "a" meta l4proto udp reject`},
		"the host refuses": {family: IPv6, local: "meta l4proto udp drop"},
		"behind NAT":       {family: IPv4, nat: true, router: "meta l4proto udp drop"},
		"behind NAT, IPv6": {family: IPv6, nat: true, router: `iifname "a" meta l4proto udp drop`},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			lab := New(t)
			hub, a, b, c := lab.Host("hub"), lab.Host("a"), lab.Host("b"), lab.Host("c")
			if test.nat {
				a.BehindNAT()
				b.BehindNAT()
			}
			lab.Router.Firewall("forward", test.router)
			a.Firewall("output", test.local)
			hub.Braid("keygen -o key").Succeeds()
			seed := hub.Addr(test.family, 7470)
			const recv = "recv @%s:any --key-file key --name %[1]s --log-level debug --%s %s"
			members := []*Process{hub.Braid(recv, "hub", "bind", seed)}
			for _, h := range []*Host{a, b, c} {
				members = append(members, h.Braid(recv, h.name, "seed", seed))
			}
			members[1].Says("UDP ping")
			time.Sleep(watchFor)
			if listing := hub.Braid("members --key-file key --seed %s", seed).Succeeds(); strings.Count(listing, " alive ") != len(members) {
				t.Errorf("the members are:\n%s", listing)
			}
			for _, p := range members {
				if strings.Contains(p.Output(), "Suspect ") {
					t.Errorf("%s suspected a member", p.title)
				}
			}
		})
	}
}

func TestPeersMeetThroughAThirdWithoutUDPGossip(t *testing.T) {
	t.Parallel()
	EachFamily(t, func(t *testing.T, lab *Lab, family Family) {
		hub, other, station := lab.Host("hub"), lab.Host("other"), lab.Host("station").BehindNAT()
		lab.Router.Firewall("forward", "meta l4proto udp drop")
		hub.Braid("keygen -o key").Succeeds()
		lab.Write("in.csv", table(0, 1000))
		seed := hub.Addr(family, 7470)
		hub.Braid("recv @idle:any --key-file key --bind %s", seed)
		source := station.Braid("send in.csv --as rows --key-file key --seed %s", seed)
		other.Braid("recv @rows -o out.csv --key-file key --seed %s", seed).Succeeds()
		source.Succeeds()
		sameRows(t, lab, lab.Read("in.csv"), "out.csv")
	})
}
