package transport

import (
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"
)

func with(cfg Config, protocol Protocol) Config {
	cfg.Protocol = protocol
	return cfg
}

func TestEachPairOfProtocols(t *testing.T) {
	t.Parallel()
	tests := map[string]func(*testing.T){}
	for _, test := range []struct {
		dialler, listener, want Protocol
		failure                 string
	}{
		{Auto, Auto, UDP, ""}, {Auto, "", UDP, ""}, {"", Auto, UDP, ""},
		{Auto, TCP, TCP, ""}, {TCP, Auto, TCP, ""}, {TCP, TCP, TCP, ""},
		{TCP, UDP, "", "takes only UDP"}, {UDP, TCP, "", "drops UDP"},
	} {
		tests[string(test.dialler+" to "+test.listener)] = func(t *testing.T) {
			cfg := sealed()
			// The port is free on TCP too, and stays unused if the listener takes only UDP.
			spare := open(t, with(cfg, Auto))
			spare.Close()
			listener := openAt(t, spare.Addr().String(), with(cfg, test.listener))
			if test.failure != "" {
				cfg.Timeout = 2 * time.Second
				_, err := Dial(testContext(t), listener.Addr().String(), with(cfg, test.dialler))
				if !errors.Is(err, ErrNoAnswer) || !strings.Contains(err.Error(), test.failure) {
					t.Errorf("dialling gives %v", err)
				}
				return
			}
			client, server := connect(t, open(t, with(cfg, test.dialler)), listener, listener.Addr().String())
			carry(t, client, server, 8<<20)
			awaitProtocol(t, test.want, client, server)
		}
	}
	together(t, tests)
}

func TestATakenTCPPortLeavesUDP(t *testing.T) {
	cfg := sealed()
	spare := open(t, with(cfg, Auto))
	spare.Close()
	addr := spare.Addr().String()
	defer must(net.Listen("tcp", addr))(t).Close()
	if e, err := Listen(addr, with(cfg, TCP)); err == nil {
		e.Close()
		t.Fatal("it listens on a port that is taken")
	}
	recorder, logs := observer.New(zap.WarnLevel)
	cfg.Protocol, cfg.Logger = Auto, zap.New(recorder)
	client, server := connect(t, open(t, cfg), openAt(t, addr, cfg), addr)
	if carry(t, client, server, 1<<20); logs.FilterMessageSnippet("cannot listen on TCP").Len() != 1 {
		t.Errorf("it has logged %v", logs.All())
	}
}

func TestAWrongKeyGetsNothingOverTCP(t *testing.T) {
	t.Parallel()
	listener, cfg := open(t, sealedOverTCP()), sealedOverTCP()
	cfg.Timeout = 2 * time.Second
	if _, err := Dial(testContext(t), listener.Addr().String(), cfg); !errors.Is(err, ErrNoAnswer) || !strings.Contains(err.Error(), "different key") {
		t.Errorf("dialling gives %v", err)
	}
}

func TestRightsAndRevocationHoldOverTCP(t *testing.T) {
	cfg := sealedOverTCP()
	listener := open(t, cfg)
	listener.Screen(admitAll)
	cfg.Keys = []Key{must(cfg.Keys[0].Restrict(north))(t)}
	station := open(t, cfg)
	client, server := connect(t, station, listener, listener.Addr().String())
	if carry(t, client, server, 10); server.PeerRights() != north {
		t.Errorf("the listener sees %v", server.PeerRights())
	}
	listener.Screen(func(Rights) error { return ErrRevoked })
	if _, err := client.Read(make([]byte, 1)); !errors.Is(err, ErrReset) {
		t.Errorf("reading gives %v", err)
	}
	if _, err := station.Dial(testContext(t), listener.Addr().String()); !errors.Is(err, ErrRevoked) {
		t.Errorf("dialling gives %v", err)
	}
}

func TestRendezvousNeedsUDP(t *testing.T) {
	e := open(t, sealedOverTCP())
	if _, err := e.Rendezvous(testContext(t), e.Addr().String()); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("it gives %v", err)
	}
}

func TestASlowReaderHoldsUpNoControlOverTCP(t *testing.T) {
	client, server := pair(t, sealedOverTCP())
	heard := make(chan []byte, 1)
	server.HandleControl(func(body []byte) { heard <- body })
	_ = client.SetWriteDeadline(time.Now().Add(200 * time.Millisecond))
	for err := error(nil); err == nil; {
		_, err = client.Write(make([]byte, 1<<20))
	}
	if err := client.SendControl([]byte("grant")); err != nil {
		t.Fatal(err)
	}
	select {
	case <-heard:
	case <-testContext(t).Done():
		t.Error("the control packet has not come")
	}
}

// hangsUp reports whether the peer ends a connection without a word, within the limit.
func hangsUp(conn net.Conn, limit time.Duration) bool {
	_ = conn.SetReadDeadline(time.Now().Add(limit))
	n, err := io.Copy(io.Discard, conn)
	return n == 0 && !errors.Is(err, os.ErrDeadlineExceeded)
}

func TestIdleTCPConnectionsKeepNoPeerOut(t *testing.T) {
	cfg := sealedOverTCP()
	listener, dialler := open(t, cfg), open(t, cfg)
	addr := listener.Addr().String()
	early, server := connect(t, dialler, listener, addr)
	idle := make([]net.Conn, 600)
	for i := range idle {
		idle[i] = must(net.Dial("tcp", addr))(t)
		defer idle[i].Close()
	}
	late, lateServer := connect(t, dialler, listener, addr)
	carry(t, early, server, 1<<20)
	carry(t, late, lateServer, 1<<20)
	// The oldest have made room, well before their time was up.
	for _, conn := range idle[:len(idle)-512] {
		if !hangsUp(conn, 2*time.Second) {
			t.Fatal("more than 512 strangers are kept")
		}
	}
}
