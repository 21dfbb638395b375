// Package netlab runs real processes on hosts that are network namespaces, joined
// by a router that has a firewall and NAT. It needs Linux, root, iproute2 and nftables.
//
//	host 1  10.77.1.2, fd77:1::2 ── 10.77.1.1, fd77:1::1 ┐
//	                                                     router
//	host 2  10.77.2.2, fd77:2::2 ── 10.77.2.1, fd77:2::1 ┘
//
// Nothing leads out of a lab. Tests that use it have the build tag netlab:
//
//	go test -tags netlab -parallel 32 ./internal/rig/netlab
package netlab

import (
	"crypto/rand"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// A Family is a version of IP.
type Family string

// The families, which every host has both of.
const (
	IPv4 Family = "IPv4"
	IPv6 Family = "IPv6"
)

// EachFamily runs a test once for each family, in parallel and in a lab of its own.
func EachFamily(t *testing.T, test func(t *testing.T, lab *Lab, family Family)) {
	for _, family := range []Family{IPv4, IPv6} {
		t.Run(string(family), func(t *testing.T) {
			t.Parallel()
			test(t, New(t), family)
		})
	}
}

// A Lab is a router and its hosts. All of it is removed when the test ends.
type Lab struct {
	// Dir is the working directory of every process.
	Dir string
	// Router has an interface for each host, which is named after that host.
	Router *Host

	t     testing.TB
	id    string
	hosts int
}

// A Host is one network namespace. Its interface is eth0.
type Host struct {
	lab             *Lab
	name, namespace string
	number          int
}

// New makes a lab that has only its router.
func New(t testing.TB) *Lab {
	l := &Lab{t: t, Dir: t.TempDir(), id: "braid-" + rand.Text()[:8]}
	l.Router = l.newHost("router")
	l.Router.Sh("echo 1 > /proc/sys/net/ipv4/ip_forward; echo 1 > /proc/sys/net/ipv6/conf/all/forwarding")
	return l
}

func (l *Lab) newHost(name string) *Host {
	l.t.Helper()
	h := &Host{lab: l, name: name, namespace: l.id + "-" + name, number: l.hosts}
	l.hosts++
	if out, err := exec.Command("ip", "netns", "add", h.namespace).CombinedOutput(); err != nil {
		l.t.Fatalf("a lab needs Linux, root and iproute2: %v: %s", err, out)
	}
	l.t.Cleanup(func() {
		_ = exec.Command("ip", "netns", "del", h.namespace).Run()
		_ = os.RemoveAll(h.etc())
	})
	// Without duplicate address detection, IPv6 addresses work at once.
	h.Sh("echo 0 > /proc/sys/net/ipv6/conf/default/accept_dad; ip link set lo up")
	h.Names("")
	return h
}

// Host adds a host on a network of its own. Its name has at most 15 characters.
func (l *Lab) Host(name string) *Host {
	l.t.Helper()
	h := l.newHost(name)
	const address = "addr add 10.77.%[1]d.%[2]d/24 dev %[3]s\naddr add fd77:%[1]d::%[2]d/64 dev %[3]s\n" +
		"addr add fe80::%[2]d/64 dev %[3]s\nlink set dev %[3]s addrgenmode none up\n"
	l.Router.ip(fmt.Sprintf("link add name %s type veth peer name eth0 netns %s\n", name, h.namespace) + fmt.Sprintf(address, h.number, 1, name))
	h.ip(fmt.Sprintf(address+"route add default via 10.77.%[1]d.1\nroute add default via fd77:%[1]d::1", h.number, 2, "eth0"))
	return h
}

// IP returns the address of a host other than the router. On its own link
// the host is also fe80::2, and the router fe80::1.
func (h *Host) IP(family Family) netip.Addr {
	if family == IPv6 {
		return netip.MustParseAddr(fmt.Sprintf("fd77:%d::2", h.number))
	}
	return netip.MustParseAddr(fmt.Sprintf("10.77.%d.2", h.number))
}

// Addr returns the HOST:PORT of one of the host's ports.
func (h *Host) Addr(family Family, port uint16) string {
	return netip.AddrPortFrom(h.IP(family), port).String()
}

// BehindNAT makes the router translate the host's addresses and ports, and let
// only replies through to it.
func (h *Host) BehindNAT() *Host {
	h.lab.t.Helper()
	h.lab.Router.Nft(fmt.Sprintf(`table inet nat%d {
		chain out { type nat hook postrouting priority srcnat; iifname %[2]q masquerade random; }
		chain in { type filter hook forward priority filter; oifname %[2]q ct state != { established, related } drop; }
	}`, h.number, h.name))
	return h
}

// Firewall replaces the nftables rules of one of the host's hooks, which is "input",
// "output" or, on the router, "forward". What no rule stops is let through. For example:
//
//	lab.Router.Firewall("forward", `iifname "station" meta l4proto udp drop`)
func (h *Host) Firewall(hook string, rules ...string) {
	h.lab.t.Helper()
	h.Nft(fmt.Sprintf("table inet on_%[1]s\ndelete table inet on_%[1]s\ntable inet on_%[1]s {\nchain rules {\ntype filter hook %[1]s priority filter;\n%s\n}\n}",
		hook, strings.Join(rules, "\n")))
}

// Counted returns the packets that each rule of a Firewall with a counter has matched.
func (h *Host) Counted(hook string) (packets []int64) {
	h.lab.t.Helper()
	for _, counter := range strings.Split(h.Sh("nft list table inet on_"+hook), "counter packets ")[1:] {
		var n int64
		if _, err := fmt.Sscan(counter, &n); err != nil {
			h.lab.t.Fatal(err)
		}
		packets = append(packets, n)
	}
	return packets
}

// Nft applies an nftables script in one step.
func (h *Host) Nft(script string) {
	h.lab.t.Helper()
	h.Sh("nft -f - <<'END'\n" + script + "\nEND")
}

// ip runs commands of iproute2, one on each line.
func (h *Host) ip(commands string) {
	h.lab.t.Helper()
	cmd := exec.Command("ip", "-netns", h.namespace, "-batch", "-")
	cmd.Stdin = strings.NewReader(commands + "\n")
	if out, err := cmd.CombinedOutput(); err != nil {
		h.lab.t.Fatalf("on %s: %s: %v: %s", h.name, commands, err, out)
	}
}

// Names gives the processes that start from now on these lines of /etc/hosts. There is no DNS.
func (h *Host) Names(lines ...string) {
	h.lab.t.Helper()
	if err := os.MkdirAll(h.etc(), 0o755); err != nil {
		h.lab.t.Fatal(err)
	}
	for name, text := range map[string]string{
		"hosts":       "127.0.0.1 localhost\n::1 localhost\n" + strings.Join(lines, "\n") + "\n",
		"resolv.conf": "nameserver 127.0.0.1\n",
	} {
		if err := os.WriteFile(filepath.Join(h.etc(), name), []byte(text), 0o644); err != nil {
			h.lab.t.Fatal(err)
		}
	}
}

// etc is the folder whose files "ip netns exec" puts in place of those in /etc.
func (h *Host) etc() string { return filepath.Join("/etc/netns", h.namespace) }

// Sh runs a shell script on the host and returns its output. The test fails if any command does.
func (h *Host) Sh(script string) string {
	h.lab.t.Helper()
	out, err := h.command("sh", "-ec", script).CombinedOutput()
	if err != nil {
		h.lab.t.Fatalf("on %s: %s: %v: %s", h.name, script, err, out)
	}
	return string(out)
}

func (h *Host) command(argv ...string) *exec.Cmd {
	cmd := exec.CommandContext(h.lab.t.Context(), "ip", append([]string{"netns", "exec", h.namespace}, argv...)...)
	cmd.Dir = h.lab.Dir
	return cmd
}

// Write makes a file in the lab's folder.
func (l *Lab) Write(name, text string) {
	l.t.Helper()
	if err := os.WriteFile(filepath.Join(l.Dir, name), []byte(text), 0o600); err != nil {
		l.t.Fatal(err)
	}
}

// Read returns a file of the lab's folder.
func (l *Lab) Read(name string) string {
	l.t.Helper()
	text, err := os.ReadFile(filepath.Join(l.Dir, name))
	if err != nil {
		l.t.Fatal(err)
	}
	return string(text)
}
