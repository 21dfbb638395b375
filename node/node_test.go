package node

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) {
	// memberlist's probe finishes its round after a shutdown.
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("github.com/hashicorp/memberlist.(*Memberlist).probeNode"))
}

func open(t *testing.T, config Config) *Node {
	t.Helper()
	n, err := Open(t.Context(), config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = n.Close() })
	return n
}

func seeds(n *Node) []string { return []string{n.Addr()} }

// await seeks until done is true, which it must become with a change of wants or trouble.
func await(t *testing.T, n *Node, what string, done func() bool) {
	t.Helper()
	defer n.Seek()()
	limit := time.After(time.Minute)
	for {
		changed := n.Changed()
		if done() {
			return
		}
		select {
		case <-changed:
		case <-limit:
			t.Fatalf("%s never saw %s; trouble: %v", n.Name(), what, n.Trouble())
		}
	}
}

func awaitWant(t *testing.T, n *Node, stream string) {
	t.Helper()
	await(t, n, "a want of "+stream, func() bool { return len(n.Wanting(stream)) > 0 })
}

func want(t *testing.T, n *Node, stream string) {
	t.Helper()
	if err := n.Want(Want{ID: stream, Stream: stream, Sources: 1}); err != nil {
		t.Fatal(err)
	}
}

// vacantAddress returns an address at which nothing listens any more.
func vacantAddress(t *testing.T) string {
	n := open(t, Config{})
	_ = n.Close()
	return n.Addr()
}

func names(members []Member) (names []string) {
	for _, m := range members {
		names = append(names, m.Name)
	}
	return names
}

func TestSeedComesLateAndGoesAway(t *testing.T) {
	address := vacantAddress(t)
	a := open(t, Config{Seeds: []string{address}})
	b := open(t, Config{Seeds: []string{address}})
	await(t, a, "a refusal", func() bool { return strings.Contains(a.Trouble().Error(), "refused") })
	if err := a.Trouble(); !errors.Is(err, ErrNoSeed) || !strings.Contains(err.Error(), address) {
		t.Fatalf("trouble = %v", err)
	}
	want(t, a, "early")
	want(t, b, "greeting")
	seed := open(t, Config{Bind: address})
	awaitWant(t, b, "early")
	awaitWant(t, a, "greeting")

	_ = seed.Close()
	want(t, a, "late")
	awaitWant(t, b, "late")
	if err := b.Trouble(); err != nil {
		t.Errorf("a node that knows others has no trouble, got %v", err)
	}
}

func TestAnyNumberOfStreams(t *testing.T) {
	seed := open(t, Config{})
	sink := open(t, Config{Seeds: seeds(seed)})
	source := open(t, Config{Seeds: seeds(seed)})
	const streams = 300
	for i := range streams {
		want(t, sink, fmt.Sprint("instrument-", i))
	}
	last := fmt.Sprint("instrument-", streams-1)
	awaitWant(t, source, last)
	members, err := Observe(t.Context(), Config{Seeds: seeds(source)})
	if err != nil {
		t.Fatal(err)
	}
	if i := slices.Index(names(members), sink.Name()); i < 0 || len(members[i].Wants) != streams {
		t.Fatalf("an observer saw %v", members)
	}
	for i := range streams {
		sink.Unwant(fmt.Sprint("instrument-", i))
	}
	await(t, source, "the withdrawal", func() bool { return len(source.Wanting(last)) == 0 })
}

func TestRestartedNodeTakesItsNameOver(t *testing.T) {
	seed := open(t, Config{Name: "seed"})
	first := open(t, Config{Name: "site", Seeds: seeds(seed)})
	want(t, first, "first")
	awaitWant(t, seed, "first")
	_ = first.list.Shutdown() // No farewell.

	second := open(t, Config{Name: "site", Seeds: seeds(seed)})
	want(t, second, "second")
	awaitWant(t, seed, "second")
	members := seed.Members()
	if !slices.Equal(names(members), []string{"seed", "site"}) || members[1].Addr.String() != second.Addr() {
		t.Fatalf("members = %v, want site at %s", members, second.Addr())
	}
	first.closeOnce.Do(first.workers.Wait)
}

func TestObserverLeavesNoTrace(t *testing.T) {
	seed := open(t, Config{Name: "seed"})
	withdraw, err := seed.Offer("weather")
	if err != nil {
		t.Fatal(err)
	}
	for _, offers := range [][]string{{"weather"}, {}} {
		members, err := Observe(t.Context(), Config{Seeds: seeds(seed)})
		if err != nil || len(members) != 1 || members[0].State != Alive || !slices.Equal(members[0].Offers, offers) {
			t.Fatalf("members = %v, %v; want the seed alone, offering %v", members, err, offers)
		}
		withdraw()
	}
}

func TestObserverGivesUp(t *testing.T) {
	address := vacantAddress(t)
	_, err := Observe(t.Context(), Config{Seeds: []string{address}, Timeout: 10 * time.Millisecond})
	if !errors.Is(err, ErrNoSeed) || !strings.Contains(err.Error(), address) {
		t.Fatal(err)
	}
}

func TestKeys(t *testing.T) {
	ring := func(ids string) (keys [][32]byte) {
		for _, id := range []byte(ids) {
			keys = append(keys, [32]byte{id})
		}
		return keys
	}
	for _, test := range []struct{ seed, joiner, advice string }{
		{"a", "a", ""}, {"ab", "b", ""}, {"b", "ab", ""}, {"ab", "ba", ""}, {"ac", "bc", ""},
		{"a", "b", "another key"}, {"ab", "cd", "another key"}, {"a", "", "this node has none"}, {"", "a", "it has no key"},
	} {
		t.Run(test.seed+"-"+test.joiner, func(t *testing.T) {
			seed := open(t, Config{Keys: ring(test.seed)})
			want(t, seed, "secret")
			joiner := open(t, Config{Keys: ring(test.joiner), Seeds: seeds(seed)})
			want(t, joiner, "reply")
			if test.advice == "" {
				awaitWant(t, joiner, "secret")
				awaitWant(t, seed, "reply")
				if _, err := joiner.list.Ping(seed.roster.ownID, net.UDPAddrFromAddrPort(seed.socket.bound)); err != nil {
					t.Errorf("datagrams do not pass: %v", err)
				}
				return
			}
			await(t, joiner, "a mismatch", func() bool { return errors.Is(joiner.Trouble(), ErrKey) })
			if err := joiner.Trouble(); !strings.Contains(err.Error(), test.advice) {
				t.Errorf("trouble = %v, want %q", err, test.advice)
			}
			if err := seed.Trouble(); err == nil || !strings.Contains(err.Error(), "turned away") {
				t.Errorf("the seed's trouble = %v", err)
			}
			if len(seed.Members()) != 1 || len(joiner.Members()) != 1 {
				t.Errorf("strangers met: %v and %v", seed.Members(), joiner.Members())
			}
		})
	}
}

// None of these opens a socket.
func TestBadConfig(t *testing.T) {
	for cause, config := range map[string]Config{
		"bind address 0.0.0.0:0 is beyond loopback": {Bind: "0.0.0.0:0"},
		"bind address :0 is beyond loopback":        {Bind: ":0"},
		"is not HOST:PORT":                          {Seeds: []string{"localhost"}},
		"needs the port":                            {Seeds: []string{"localhost:0"}},
		"up to 65534":                               {Bind: "127.0.0.1:65535"},
		"cannot be printed":                         {Name: "a\x1b[2J"},
		"at most 128 bytes":                         {Name: strings.Repeat("n", 129)},
	} {
		if _, err := Open(t.Context(), config); !errors.Is(err, ErrConfig) || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
	if _, err := (Config{}).lookUp(t.Context(), "seed", "192.0.2.1:7470"); !errors.Is(err, ErrConfig) {
		t.Errorf("a seed beyond loopback needs a key, got %v", err)
	}
}

func TestDataPortFollowsGossipPort(t *testing.T) {
	var tried []netip.AddrPort
	n := open(t, Config{ListenData: func(addr netip.AddrPort) error {
		if tried = append(tried, addr); len(tried) < 3 {
			return errors.New("taken")
		}
		return nil
	}})
	if data := n.Members()[0].DataAddr(); len(tried) != 3 || tried[2] != data || !data.Addr().IsLoopback() {
		t.Errorf("tried %v for a node at %s", tried, n.Addr())
	}
	if _, err := Open(t.Context(), Config{Bind: n.Addr()}); err == nil || !strings.Contains(err.Error(), "`bind`") {
		t.Errorf("binding a taken port: %v", err)
	}
}
