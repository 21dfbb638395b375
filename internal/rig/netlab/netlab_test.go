//go:build netlab

package netlab

import (
	"fmt"
	"os"
	"strings"
	"testing"
)

func TestMain(m *testing.M) { os.Exit(Main(m)) }

// table returns a CSV file whose only column counts from one number up to another.
func table(from, to int) string {
	var text strings.Builder
	text.WriteString("n\n")
	for n := from; n < to; n++ {
		fmt.Fprintln(&text, n)
	}
	return text.String()
}

func TestASourceBehindNATFindsItsSinkByGossip(t *testing.T) {
	t.Parallel()
	EachFamily(t, func(t *testing.T, lab *Lab, family Family) {
		hub, station := lab.Host("hub"), lab.Host("station").BehindNAT()
		hub.Braid("keygen -o key").Succeeds()
		hub.Firewall("input", "ip saddr 10.77.2.2 counter", "ip6 saddr fd77:2::2 counter", "th dport 7471 counter")
		lab.Write("in.csv", table(0, 1000))
		sink := hub.Braid("recv @rows -o out.csv --key-file key --bind %s", hub.Addr(family, 7470))
		station.Braid("send in.csv --as rows --key-file key --seed %s", hub.Addr(family, 7470)).Succeeds()
		sink.Succeeds()
		if lab.Read("out.csv") != table(0, 1000) {
			t.Error("the rows differ")
		}
		if n := hub.Counted("input"); n[0]+n[1] > 0 || n[2] == 0 {
			t.Errorf("the hub saw %d packets from the station's own address, and %d of data", n[0]+n[1], n[2])
		}
	})
}
