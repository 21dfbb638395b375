package node

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/hashicorp/memberlist"
)

// Observe asks the seeds for their members. It opens no port and does not join,
// so it leaves no trace. It also lists members that are suspect or have lately failed.
func Observe(ctx context.Context, config Config) ([]Member, error) {
	config, err := config.resolve()
	if err != nil {
		return nil, err
	}
	if len(config.Seeds) == 0 {
		return nil, fmt.Errorf("%w: there is no seed to ask", ErrConfig)
	}
	if err := config.checkSeeds(ctx); err != nil {
		return nil, err
	}
	n := newNode(config)
	c := n.gossipConfig()
	c.Alive, c.Merge = observer{n.roster}, observer{n.roster}
	c.ProbeInterval, c.GossipInterval, c.PushPullInterval = 0, 0, 0
	if n.list, err = memberlist.Create(c); err != nil {
		return nil, err
	}
	defer n.workers.Wait()
	defer func() { _ = n.list.Shutdown() }()
	defer context.AfterFunc(ctx, n.socket.cancel)()

	err = config.retry(ctx, retryPause, func() error {
		var asking sync.WaitGroup
		for i := range n.seeds {
			asking.Go(func() {
				if n.joinSeed(i) {
					n.socket.cancel() // One answer is enough.
				}
			})
		}
		asking.Wait()
		return n.Trouble()
	})
	if err != nil {
		return nil, err
	}
	return n.Members(), nil
}

// An observer copies what a seed knows into a roster, and keeps everyone out of
// memberlist's own list, itself above all, so that it has nothing to tell.
type observer struct{ roster *roster }

func (observer) NotifyAlive(*memberlist.Node) error { return errors.New("only observing") }

func (o observer) NotifyMerge(nodes []*memberlist.Node) error {
	states := map[memberlist.NodeStateType]State{
		memberlist.StateAlive: Alive, memberlist.StateSuspect: Suspect, memberlist.StateDead: Failed,
	}
	for _, n := range nodes {
		if state, ok := states[n.State]; ok {
			o.roster.put(n, state)
		}
	}
	return nil
}
