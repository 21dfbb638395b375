package node

import (
	"bytes"
	"encoding/binary"
	"io"
	"net"
	"slices"
	"testing"
	"time"
)

// capture returns the state that a node sends to its seed. The node has gone by then.
func capture(t *testing.T, config Config) []byte {
	t.Helper()
	seed, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer seed.Close()
	config.Seeds = []string{seed.Addr().String()}
	defer open(t, config).Close()
	conn, err := seed.Accept()
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	header := make([]byte, 5) // A kind and a length.
	if _, err := io.ReadFull(conn, header); err != nil {
		t.Fatal(err)
	}
	message := bytes.NewBuffer(header)
	if _, err := io.CopyN(message, conn, int64(binary.BigEndian.Uint32(header[1:]))); err != nil {
		t.Fatal(err)
	}
	return message.Bytes()
}

// replay returns a node's answer, once the node has dealt with the message and hung up.
func replay(t *testing.T, to *Node, message []byte) []byte {
	t.Helper()
	conn, err := net.Dial("tcp", to.Addr())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	if _, err := conn.Write(message); err != nil {
		t.Fatal(err)
	}
	answer, err := io.ReadAll(conn)
	if err != nil {
		t.Fatal(err)
	}
	return answer
}

func TestReplayedGossipListsADepartedNodeAndRevealsNothing(t *testing.T) {
	keys := [][32]byte{{1}}
	recorded := capture(t, Config{Name: "departed", Keys: keys})
	n := open(t, Config{Name: "present", Keys: keys})
	want(t, n, "confidential")

	altered := bytes.Clone(recorded)
	altered[len(altered)/2] ^= 1
	refusal := replay(t, n, altered)
	if got := names(n.Members()); !slices.Equal(got, []string{"present"}) {
		t.Errorf("after an altered message the members are %v", got)
	}
	answer := replay(t, n, recorded)
	if got := names(n.Members()); !slices.Equal(got, []string{"departed", "present"}) {
		t.Errorf("after a replay the members are %v", got)
	}

	for what, message := range map[string][]byte{"request": recorded, "refusal": refusal, "answer": answer} {
		if len(message) == 0 || message[0] != recorded[0] {
			t.Errorf("the %s is not a sealed message: %q", what, message)
		}
		for _, secret := range []string{"departed", "present", "confidential"} {
			if bytes.Contains(message, []byte(secret)) {
				t.Errorf("the %s shows %q", what, secret)
			}
		}
	}
}
