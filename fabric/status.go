package fabric

import (
	"time"

	"github.com/braid-fabric/braid/groupcc"
	"github.com/braid-fabric/braid/transport"
	"github.com/braid-fabric/braid/transport/cc"
)

// Status is a snapshot of a node's work, for progress lines and metrics.
type Status struct {
	// Incoming has a link for each source of each subscription, and Outgoing one
	// for each sink of each Publish, by stream and then peer. A finished link
	// stays until its stream's name is used again, or many others have finished.
	// That of a peer which has left, and may come back, is dropped at once.
	Incoming []Link `json:"incoming"`
	Outgoing []Link `json:"outgoing"`
	// Waiting has an entry for each Publish or Subscribe that still lacks peers.
	Waiting []Wait `json:"waiting,omitempty"`
	// Capacity is this node's incoming capacity, configured or estimated.
	Capacity cc.Rate `json:"capacity_bps"`
}

// A Wait describes a call that lacks peers.
type Wait struct {
	Stream string `json:"stream"`
	// For says whom it lacks, as in "2 of 3 sources (have ewr)".
	For string `json:"for"`
}

// LinkState says how far a [Link] has come.
type LinkState string

// The states of a link.
const (
	// Streaming means that rows may flow.
	Streaming LinkState = "streaming"
	// Reconnecting means that no connection is open, and the timeout is running.
	Reconnecting LinkState = "reconnecting"
	// Ended means that the last row has been sent, or has arrived.
	Ended LinkState = "ended"
	// Committed means that the sink has declared its output safe.
	Committed LinkState = "committed"
	// Paused means that this end has left a durable stream, which it will take up again.
	Paused LinkState = "paused"
	// Failed means that the stream was aborted.
	Failed LinkState = "failed"
)

// A Link is one source's stream to one sink, as one end sees it.
type Link struct {
	Stream string `json:"stream"`
	// Peer names the node at the other end.
	Peer  string    `json:"peer"`
	State LinkState `json:"state"`
	// Elapsed runs from the link's start until it is committed or fails.
	Elapsed time.Duration `json:"elapsed_ns"`

	// Rows and Bytes have been sent, or have arrived. Bytes are counted as in
	// memory, and WireBytes as packets, with their headers and repeats.
	Rows      int64 `json:"rows"`
	Bytes     int64 `json:"bytes"`
	WireBytes int64 `json:"wire_bytes"`
	// Backlog is the bytes that wait to be read at a sink, or to be acknowledged
	// at a source. Credit is the most that may. Both count packed batches as packed.
	Backlog int64 `json:"backlog_bytes"`
	Credit  int64 `json:"credit_bytes"`

	// Grant is the rate that the sink allows, or zero for any, and Reason says why.
	Grant  cc.Rate        `json:"grant_bps"`
	Reason groupcc.Reason `json:"reason"`
	// Transport is TCP if any of the link's connections is on it, or was at its end, and otherwise UDP.
	Transport transport.Protocol `json:"transport"`
	// RTT is the smoothed round trip.
	RTT time.Duration `json:"rtt_ns"`
	// Packets counts data packets sent or received, and Lost those that went missing.
	Packets int64 `json:"packets"`
	Lost    int64 `json:"lost"`
	// Breaks counts the connections lost.
	Breaks int `json:"breaks"`

	// Waited is how long a sink's reader has waited for this source.
	Waited time.Duration `json:"waited_ns,omitempty"`
	// InputWait, CreditWait and PathWait are how long a source has waited for its
	// own reader or rate cap, for the sink to read what it holds, and for the
	// network. Both ends have them.
	InputWait  time.Duration `json:"input_wait_ns,omitempty"`
	CreditWait time.Duration `json:"credit_wait_ns,omitempty"`
	PathWait   time.Duration `json:"path_wait_ns,omitempty"`
}
