package node

import (
	"fmt"
	"net/netip"
)

// State is what gossip believes of a member.
type State string

// The states of a member.
const (
	Alive   State = "alive"
	Suspect State = "suspect"
	Failed  State = "failed"
)

// A Member is one run of one node.
type Member struct {
	Name string `json:"name"`
	// Addr is its gossip address. Its data port is the next one.
	Addr  netip.AddrPort `json:"address"`
	State State          `json:"state"`
	// Offers names the streams that it publishes.
	Offers []string `json:"offers"`
	// Wants describes its subscriptions.
	Wants []Want `json:"wants"`
}

// DataAddr returns the UDP address at which the member takes data.
func (m Member) DataAddr() netip.AddrPort { return dataAddr(m.Addr) }

func dataAddr(gossip netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(gossip.Addr(), gossip.Port()+1)
}

// A Want is one subscription to a stream.
type Want struct {
	// ID is unique to the subscription, so that stale gossip about one job
	// cannot be taken for the next.
	ID     string `json:"id"`
	Stream string `json:"stream"`
	// Sources is how many it takes, or 0 for any, and Full whether it has them all.
	Sources int  `json:"sources"`
	Full    bool `json:"full,omitempty"`
	// Durable says that its job keeps state, and so may have sources that wait for it to come back.
	Durable bool `json:"durable,omitempty"`
	// It takes share Partition of Partitions of the Keys, or with no Partitions every row.
	Partition  int      `json:"partition,omitempty"`
	Partitions int      `json:"partitions,omitempty"`
	Keys       []string `json:"keys,omitempty"`
}

// MaxPartitions is the most partitions that a job may have.
const MaxPartitions = 4096

func (w Want) check() error {
	whole := w.Partition == 0 && w.Partitions == 0
	if !whole && (w.Partition < 0 || w.Partition >= w.Partitions || w.Partitions > MaxPartitions) {
		return fmt.Errorf("%w: there is no partition %d/%d; count from 0, with at most %d in all",
			ErrConfig, w.Partition, w.Partitions, MaxPartitions)
	}
	return checkName("stream", w.Stream)
}
