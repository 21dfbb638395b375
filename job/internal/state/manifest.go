package state

import (
	"bytes"
	"encoding/json"
	"fmt"
	"hash/crc32"
	"net/netip"
	"slices"
	"time"
)

const (
	magic   = "braid-state"
	version = 1
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// A Phase says how far a job has come. It only rises, unless a source's pipe goes on.
type Phase string

// The phases.
const (
	// New is a job that has saved nothing, and so may still change its query.
	New     Phase = "new"
	Running Phase = "running"
	// Prepared is a job whose outputs are whole, and Published one whose outputs are also visible.
	Prepared  Phase = "prepared"
	Published Phase = "published"
)

// A Manifest is the last checkpoint. It names every other file that belongs to that.
type Manifest struct {
	Job   string `json:"job"`
	Epoch uint64 `json:"epoch"`
	Name  string `json:"name,omitempty"`
	// Port is the node's last gossip port.
	Port  uint16    `json:"port,omitempty"`
	Query []string  `json:"query"`
	Phase Phase     `json:"phase"`
	Time  time.Time `json:"time"`
	// Snapshot numbers the file that all sections lie in.
	Snapshot  uint64     `json:"snapshot,omitempty"`
	Inputs    []Input    `json:"inputs,omitempty"`
	Operators []Operator `json:"operators,omitempty"`
	Outputs   []Output   `json:"outputs,omitempty"`
	// Late has the outputs of late rows, by the place of their stage among the job's tables.
	Late map[int]Output `json:"late,omitempty"`
}

// An Input is how far the job has read a connector or a stream.
type Input struct {
	Stream string `json:"stream,omitempty"`
	Schema []byte `json:"schema"`
	// Growing says that a stream's sources may join after the operators have started.
	Growing bool     `json:"growing,omitempty"`
	Sources []Source `json:"sources,omitempty"`
}

// A Source is one series of rows in an input.
type Source struct {
	Name     string `json:"name"`
	Live     bool   `json:"live,omitempty"`
	Digest   string `json:"digest,omitempty"`
	Rows     int64  `json:"rows"`
	Bookmark []byte `json:"bookmark,omitempty"`
	Ended    bool   `json:"ended,omitempty"`

	// The rest is for the sources of a stream.
	Job    string `json:"job,omitempty"`
	Epoch  uint64 `json:"epoch,omitempty"`
	Member int64  `json:"member,omitempty"`
	// Told says that the source has heard that its rows are safe.
	Told bool `json:"told,omitempty"`
}

// An Operator is the state of a merge or a join, and the rows on their way into it.
type Operator struct {
	Ended    bool    `json:"ended,omitempty"`
	Snapshot Section `json:"snapshot,omitempty"`
	// Gates are by the input's place, or by its member where sources come and go.
	Gates map[int64]Gate `json:"gates,omitempty"`
}

// A Gate holds the last rows before Position, which their consumer may not have taken.
type Gate struct {
	Position int64   `json:"position"`
	Rows     Section `json:"rows,omitempty"`
}

// An Output is what a connector or a stream has been given.
type Output struct {
	Stream string `json:"stream,omitempty"`
	Schema []byte `json:"schema"`
	Live   bool   `json:"live,omitempty"`
	Rows   int64  `json:"rows"`
	Gate   Gate   `json:"gate"`
	// Writer is a connector's own state, and Outcome what it said when it was published.
	Writer  []byte `json:"writer,omitempty"`
	Outcome string `json:"outcome,omitempty"`

	// The rest is for a stream.
	Spool Spool  `json:"spool,omitzero"`
	Sinks []Sink `json:"sinks,omitempty"`
}

// A Spool is the rows of a stream that some sink may still need. They end at row Rows.
type Spool struct {
	Segments []Segment `json:"segments,omitempty"`
	Rows     int64     `json:"rows"`
	Ended    bool      `json:"ended,omitempty"`
}

// A Segment is the first Size bytes of a spool's file, which start at row First.
type Segment struct {
	Number uint64 `json:"number"`
	First  int64  `json:"first"`
	Size   int64  `json:"size"`
}

// A Sink is what a source knows of a job that takes its stream.
type Sink struct {
	Name       string `json:"name"`
	Job        string `json:"job"`
	Epoch      uint64 `json:"epoch"`
	Partition  int    `json:"partition,omitempty"`
	Partitions int    `json:"partitions,omitempty"`
	// Addr is its last gossip address.
	Addr netip.AddrPort `json:"addr,omitzero"`
	// Keys names the columns by which the partitions are divided.
	Keys string `json:"keys,omitempty"`
	// Confirmed counts the rows that the sink's checkpoint covers.
	Confirmed int64 `json:"confirmed"`
	// Base is where the sink last committed. It may have forgotten the source then.
	Base int64 `json:"base,omitempty"`
	// Committed says that the sink has committed, and Early that it did so without needing all rows.
	Committed bool `json:"committed,omitempty"`
	Early     bool `json:"early,omitempty"`
	// Forgotten says that the sink is lost, so another may take its place.
	Forgotten bool `json:"forgotten,omitempty"`
}

// Clone returns a copy whose outputs can be changed.
func (m Manifest) Clone() Manifest {
	m.Outputs = slices.Clone(m.Outputs)
	return m
}

// sections returns all that lie in the snapshot file.
func (m *Manifest) sections() (all []Section) {
	for _, operator := range m.Operators {
		all = append(all, operator.Snapshot)
		for _, gate := range operator.Gates {
			all = append(all, gate.Rows)
		}
	}
	for _, output := range m.Outputs {
		all = append(all, output.Gate.Rows)
	}
	return all
}

// encode returns a line with the magic word, the version and a checksum of the rest, and then JSON.
func (m *Manifest) encode() ([]byte, error) {
	body, err := json.Marshal(m)
	return append(fmt.Appendf(nil, "%s %d %08x\n", magic, version, crc32.Checksum(body, castagnoli)), body...), err
}

func decode(file []byte) (m Manifest, _ error) {
	head, body, _ := bytes.Cut(file, []byte("\n"))
	var saved int
	if _, err := fmt.Sscanf(string(head), magic+" %d", &saved); err == nil && saved > version {
		return m, fmt.Errorf("%w: it has format %d, and this release reads format %d; run the release that wrote it, or a later one", ErrNewer, saved, version)
	}
	if string(head) != fmt.Sprintf("%s %d %08x", magic, version, crc32.Checksum(body, castagnoli)) {
		return m, Damaged(manifestName, errChecksum)
	}
	if err := json.Unmarshal(body, &m); err != nil {
		return m, Damaged(manifestName, err)
	}
	return m, nil
}
