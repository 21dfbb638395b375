//go:build netlab

package netlab

import (
	"io"
	"slices"
	"strings"
	"syscall"
	"testing"
)

// eachTransport runs a test with UDP open, and with it blocked so that TCP must carry everything.
func eachTransport(t *testing.T, test func(t *testing.T, lab *Lab, hub *Host, addr string)) {
	t.Parallel()
	for name, c := range map[string]struct {
		family  Family
		blocked string
	}{"UDP": {IPv4, "tcp"}, "TCP": {IPv6, "udp"}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			lab := New(t)
			lab.Router.Firewall("forward", "meta l4proto "+c.blocked+" drop")
			hub := lab.Host("hub")
			hub.Braid("keygen -o cluster.key").Succeeds()
			lab.Write("revoked", "")
			test(t, lab, hub, hub.Addr(c.family, 7470))
		})
	}
}

func TestARevokedStationIsToldSoAndLosesNoRow(t *testing.T) {
	eachTransport(t, func(t *testing.T, lab *Lab, hub *Host, addr string) {
		field := lab.Host("field").BehindNAT()
		send := func(name, input string) *Process {
			return field.Braid("send %s --as readings --key-file %s.key --state %[2]s.state --to %s", input, name, addr)
		}
		// wait returns once the sink has finished the file with a row.
		wait := func(row string) {
			hub.Start("timeout", "60", "sh", "-c", "until grep -qsw ^"+row+" out-*.csv late-*.csv; do sleep .05; done").Succeeds()
		}
		for _, name := range []string{"north", "south"} {
			hub.Braid("keygen --from cluster.key --send readings --name %s -o %[1]s.key", name).Succeeds()
		}
		merge := func() *Process {
			return hub.Braid("merge @readings:any --on n -o out.csv --late-output late.csv --roll-every 200ms --checkpoint-every 200ms "+
				"--state sink.state --key-file cluster.key --revoked revoked --bind %s", addr)
		}
		sink, north := merge(), send("north", "-")
		_, _ = io.WriteString(north.Stdin, table(0, 100))
		wait("98")

		// The sink is held, so that these rows are unconfirmed when the key is revoked.
		sink.Signal(syscall.SIGSTOP)
		_, _ = io.WriteString(north.Stdin, strings.TrimPrefix(table(100, 200), "n\n"))
		field.Start("timeout", "60", "sh", "-c", "until "+binary+` state north.state --json | grep -q '"rows":200'; do sleep .05; done`).Succeeds()
		lab.Write("revoked", "north\n")
		sink.Signal(syscall.SIGCONT)
		north.Fails("the key of north has been revoked")

		// Nothing but the revocation lets the merge go on without north.
		lab.Write("south.csv", table(1000, 1100))
		send("south", "south.csv").Succeeds()
		wait("1098")
		sink.Signal(syscall.SIGTERM)
		sink.Succeeds()
		sink = merge()
		send("north", "-").Fails("the key of north has been revoked")

		lab.Write("revoked", "")
		sink.Says("no longer revoked")
		north = send("north", "-")
		_, _ = io.WriteString(north.Stdin, strings.TrimPrefix(table(200, 300), "n\n"))
		north.Stdin.Close()
		north.Succeeds()
		wait("299")
		wait("1099")
		got := slices.DeleteFunc(strings.Fields(hub.Sh("cut -d, -f1 out-*.csv late-*.csv | sort -n")), func(row string) bool { return row == "n" })
		if want := append(strings.Fields(table(0, 300))[1:], strings.Fields(table(1000, 1100))[1:]...); !slices.Equal(got, want) {
			t.Errorf("the sink has %v", got)
		}
	})
}

func TestAReadersKeyReadsOneStreamUntilItIsRevoked(t *testing.T) {
	eachTransport(t, func(t *testing.T, lab *Lab, hub *Host, addr string) {
		home := lab.Host("home").BehindNAT()
		hub.Braid("keygen --from cluster.key --read rows --name alice -o alice.key").Succeeds()
		lab.Write("in.csv", table(0, 1000))
		hub.Braid("serve in.csv --as rows --key-file cluster.key --revoked revoked --bind %s", addr)
		home.Braid("recv @rows -o out.csv --key-file alice.key --to %s", addr).Succeeds()
		if lab.Read("out.csv") != table(0, 1000) {
			t.Error("the rows differ")
		}
		home.Braid("recv @other -o other.csv --key-file alice.key --to %s", addr).Fails("can only read stream rows as alice")
		home.Braid("send in.csv --as rows --key-file alice.key --to %s", addr).Fails("cannot send")
		home.Braid("members --key-file alice.key --seed %s", addr).Fails("cannot join the gossip")
		lab.Write("revoked", "alice\n")
		home.Braid("recv @rows -o again.csv --key-file alice.key --to %s", addr).Fails("the key of alice has been revoked")
	})
}
