package fabric

// A node that dials an address of Config.To has no gossip to tell it who is there. So its
// connection begins with a call, and the answer says what gossip would have. Then the same
// connection carries the stream:
//
//	source ── "who wants S?" ──► sink       reader ── "I want S, as W" ──► server
//	       ◄── "W does" ────────                   ◄── "go" ─────────────
//	       ── hello for W, rows ─►                 ◄── hello for W, rows ─
//
// lead.go has the side that dials, and switchboard.go and callers.go the side that answers.

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/braid-fabric/braid/internal/text/suggest"
	"github.com/braid-fabric/braid/node"
)

const (
	// callMark begins each call and answer, and never a stream's frame. Its digit is the version.
	callMark = "CALL/1\r\n"
	maxCall  = 64 << 10
	// holdFor is the longest that an answer is held back while there is no news.
	holdFor = 10 * time.Second
	// callTimeout bounds the wait for a call or an answer on a connection that is alive.
	callTimeout = time.Minute
)

// A callRequest asks a sink for its wants of a stream or, if it has a Want, a server for the stream.
type callRequest struct {
	Name   string     `json:"name"`
	Stream string     `json:"stream"`
	Want   *node.Want `json:"want,omitempty"`
	// Hold lets the answer wait for news: for a want that is not Known, or for the stream to be served.
	Hold  bool     `json:"hold,omitempty"`
	Known []string `json:"known,omitempty"`
}

// A reply answers a call.
type reply struct {
	Name    string      `json:"name"`
	Refusal string      `json:"refusal,omitempty"`
	Wants   []node.Want `json:"wants,omitempty"`
	// Served says that the stream is served, over so many Connections, and Go that its hello follows.
	Served      bool `json:"served,omitempty"`
	Connections int  `json:"connections,omitempty"`
	Go          bool `json:"go,omitempty"`
	// Others are the streams that the node wants or serves instead. A restricted key does not learn them.
	Others []string `json:"others,omitempty"`
}

// errNoCalls is how a released node takes a call.
var errNoCalls = refused{errors.New("that node's release is too old for `to`; upgrade it, or use `seed`")}

func (c callRequest) check() error {
	if c.Want == nil {
		return checkNames(c.Name, c.Stream)
	}
	return errors.Join(checkNames(c.Name, c.Stream), checkWant(*c.Want, c.Stream))
}

func (r reply) check(stream string) error {
	err := errors.Join(checkNames(r.Name), checkNames(r.Others...))
	for _, want := range r.Wants {
		err = errors.Join(err, checkWant(want, stream))
	}
	return err
}

func checkNames(names ...string) error {
	for _, name := range names {
		if name == "" || suggest.Printable(name) != name {
			return fmt.Errorf("%s is not a name", suggest.Quote(name))
		}
	}
	return nil
}

func checkWant(w node.Want, stream string) error {
	switch {
	case w.Stream != stream:
		return fmt.Errorf("a want is of another stream than %s", suggest.Quote(stream))
	case w.Partition < 0 || w.Partitions < 0 || w.Partition >= max(w.Partitions, 1) || w.Partitions > node.MaxPartitions:
		return fmt.Errorf("there is no partition %d/%d", w.Partition, w.Partitions)
	}
	return checkNames(w.ID)
}

func writeMessage[M callRequest | reply](conn net.Conn, message M) error {
	text, _ := json.Marshal(message) // Strings and numbers cannot fail.
	_, err := conn.Write(append(binary.LittleEndian.AppendUint32([]byte(callMark), uint32(len(text))), text...))
	return err
}

// readMark reads as many bytes as callMark has, and allows a message the time of callTimeout.
func readMark(conn net.Conn) ([]byte, error) {
	_ = conn.SetDeadline(time.Now().Add(callTimeout))
	mark := make([]byte, len(callMark))
	_, err := io.ReadFull(conn, mark)
	return mark, err
}

// readMessage reads what follows the mark.
func readMessage[M callRequest | reply](conn net.Conn) (message M, err error) {
	var size uint32
	if err := binary.Read(conn, binary.LittleEndian, &size); err != nil {
		return message, err
	}
	if size > maxCall {
		return message, fmt.Errorf("a message of %d bytes is too large", size)
	}
	text := make([]byte, size)
	if _, err := io.ReadFull(conn, text); err != nil {
		return message, err
	}
	_ = conn.SetDeadline(time.Time{})
	return message, json.Unmarshal(text, &message)
}

// ask makes a call and waits for its reply. An error that matches ErrRefused is final.
func (c callRequest) ask(ctx context.Context, conn net.Conn) (r reply, err error) {
	if err := writeMessage(conn, c); err != nil {
		return r, err
	}
	defer context.AfterFunc(ctx, func() { hangUp(conn) })()
	mark, err := readMark(conn)
	if err != nil {
		return r, err
	}
	if string(mark) != callMark {
		return r, errNoCalls
	}
	if r, err = readMessage[reply](conn); err != nil {
		return r, err
	}
	if r.Refusal != "" {
		return r, refused{errors.New("refused: " + suggest.Printable(r.Refusal))}
	}
	return r, r.check(c.Stream)
}

// refused is an ErrRefused that does not speak of a sink, since a server may have refused.
type refused struct{ error }

func (r refused) Unwrap() []error { return []error{r.error, ErrRefused} }

// hangUp ends a connection without waiting for its peer.
func hangUp(conn net.Conn) { conn.(interface{ Abort() }).Abort() }
