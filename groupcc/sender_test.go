package groupcc

import (
	"encoding/hex"
	"errors"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
)

func grantOf(number uint64, rate cc.Rate) []byte {
	return message{number, rate, ReasonShare, time.Second}.encode()
}

func ms(n int) cc.Time { return cc.Time(n) * cc.Time(time.Millisecond) }

func TestMessageLayout(t *testing.T) {
	const want = "47010300" + "000003e8" + "0000000000000007" + "0000000017d78400"
	if got := hex.EncodeToString(grantOf(7, 400*cc.Mbps)); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestSenderFollowsTheNewestGrantUntilItExpires(t *testing.T) {
	var s Sender
	for _, step := range []struct {
		what string
		at   int
		body []byte
		want cc.Rate
	}{
		{"none yet", 0, nil, 0},
		{"first", 10, grantOf(5, 50), 50},
		{"overtaken", 20, grantOf(4, 40), 50},
		{"after a gap, with a later version's fields", 30, append(grantOf(9, 90), 1, 2, 3), 90},
		{"a copy", 900, grantOf(9, 90), 90},
		{"about to expire", 1029, nil, 90},
		{"expired, the copy notwithstanding", 1030, nil, 0},
		{"a late copy", 1040, grantOf(9, 90), 0},
		{"a restarted receiver", 1050, grantOf(1, 10), 10},
		{"lifted", 1060, grantOf(2, 0), 0},
	} {
		if step.body != nil {
			if err := s.Handle(ms(step.at), step.body); err != nil {
				t.Fatalf("%s: %v", step.what, err)
			}
		}
		if got := s.Grant(ms(step.at)).Rate; got != step.want {
			t.Errorf("%s: the limit is %v, want %v", step.what, got, step.want)
		}
	}
}

func TestSenderEndsOnTheHighestNumberInAnyOrder(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	for range 200 {
		var s Sender
		highest := 0
		for i := range 30 {
			n := 1 + rng.IntN(50)
			highest = max(highest, n)
			if err := s.Handle(ms(i), grantOf(uint64(n), cc.Rate(n))); err != nil || s.Grant(ms(i)).Rate != cc.Rate(highest) {
				t.Fatalf("after grant %d of at most %d: %v, %v", n, highest, s.Grant(ms(i)), err)
			}
		}
	}
}

func TestSenderRefusesWhatIsNotAGrant(t *testing.T) {
	newer := grantOf(2, 20)
	newer[1]++
	var s Sender
	_ = s.Handle(0, grantOf(1, 10))
	for _, body := range [][]byte{nil, {'G'}, []byte("something else of a good length"), grantOf(2, 20)[:messageSize-1], newer} {
		if err := s.Handle(0, body); !errors.Is(err, ErrMessage) || s.Grant(0).Rate != 10 {
			t.Errorf("%x: error %v, limit %v", body, err, s.Grant(0).Rate)
		}
	}
}

func FuzzSender(f *testing.F) {
	f.Add(grantOf(1, cc.Gbps))
	f.Fuzz(func(t *testing.T, body []byte) {
		var s Sender
		err := s.Handle(0, body)
		if g := s.Grant(0); g.Rate < 0 || err != nil && g != (Grant{}) {
			t.Errorf("grant %v after error %v", g, err)
		}
		if g := s.Grant(cc.Time(maxLifetime)); g != (Grant{}) {
			t.Errorf("grant %v does not expire", g)
		}
	})
}
