package fabric

import (
	"context"
	"errors"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/braid-fabric/braid/internal/net/wake"
	"github.com/braid-fabric/braid/node"
)

// callBriefly is a reader's call that no stream takes.
func callBriefly(cs *callers, name, want string) {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	cs.hold(ctx, callRequest{Name: name, Stream: "x", Want: &node.Want{ID: want, Stream: "x"}})
}

func TestAReaderIsListedUntilItIsMissedOrForgotten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cs := newCallers(&wake.Signal{}, time.Second)
		expect := func(when string, n int) {
			t.Helper()
			if got := len(cs.candidates("x")); got != n {
				t.Fatalf("%s, %d readers are listed", when, got)
			}
		}
		callBriefly(cs, "reader", "w")
		expect("before the stream is served", 0)
		defer cs.serve("x")()
		callBriefly(cs, "reader", "w")
		expect("after a call", 1)
		if _, err := cs.candidates("x")[0].connect(t.Context()); !errors.Is(err, errNoCall) {
			t.Fatal(err)
		}
		expect("after a stream has waited in vain", 0)
		callBriefly(cs, "reader", "w")
		time.Sleep(rememberFor)
		expect("between two calls", 1)
		time.Sleep(time.Second)
		expect("long after the last", 0)
	})
}

func TestOneReaderCannotTakeEveryPlace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cs := newCallers(&wake.Signal{}, time.Second)
		defer cs.serve("x")()
		for i := range maxCallersByName + 10 {
			callBriefly(cs, "greedy", strconv.Itoa(i))
		}
		callBriefly(cs, "other", "w")
		if got := len(cs.candidates("x")); got != maxCallersByName+1 {
			t.Errorf("%d readers are listed", got)
		}
	})
}
