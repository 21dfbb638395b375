package node

import (
	"encoding/json"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/memberlist"
)

func TestABeatVouchesForAMemberOnlyWhileItGoesOn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		rosterOf := func(name string) *roster {
			config, _ := Config{Name: name}.resolve()
			return newNode(config).roster
		}
		station, seed, third := rosterOf("station"), rosterOf("seed"), rosterOf("third")
		for _, r := range []*roster{seed, third} {
			r.NotifyJoin(&memberlist.Node{Name: station.ownID, Addr: net.IPv4(10, 0, 0, 2), Meta: station.NodeMeta(512)})
		}
		round := func() {
			time.Sleep(idlePause)
			third.MergeRemoteState(seed.LocalState(false), false)
			seed.MergeRemoteState(third.LocalState(false), false)
		}
		for i := range 10 {
			seed.MergeRemoteState(station.LocalState(false), false)
			if round(); !third.vouches(station.ownID) {
				t.Fatalf("in round %d the station's beat has not reached the third node", i)
			}
		}
		if third.probed(station.ownID, true); third.vouches(station.ownID) {
			t.Error("a member that has been answering would not be missed")
		}
		third.probed(station.ownID, false)
		for range 3 {
			round()
		}
		if seed.vouches(station.ownID) || third.vouches(station.ownID) {
			t.Error("two nodes keep a silent one alive between them")
		}
	})
}

func TestAReleasedNodeCanReadTheExchangedState(t *testing.T) {
	var large map[string]advert
	if err := json.Unmarshal(open(t, Config{}).roster.LocalState(false), &large); err != nil || large[beatsKey].Revision != 0 {
		t.Errorf("it reads %v: %v", large, err)
	}
}
