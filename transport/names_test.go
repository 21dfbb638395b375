package transport

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"testing"

	"golang.org/x/net/dns/dnsmessage"
)

// answerWithLoopback is a DNS server, for one query, at which every name is both loopback addresses.
func answerWithLoopback(conn net.Conn) {
	defer conn.Close()
	var size uint16
	var m dnsmessage.Message
	if binary.Read(conn, binary.BigEndian, &size) != nil {
		return
	}
	if query, err := io.ReadAll(io.LimitReader(conn, int64(size))); err != nil || m.Unpack(query) != nil {
		return
	}
	answer := dnsmessage.Resource{
		Header: dnsmessage.ResourceHeader{Name: m.Questions[0].Name, Class: dnsmessage.ClassINET},
		Body:   &dnsmessage.AResource{A: [4]byte{127, 0, 0, 1}},
	}
	if m.Questions[0].Type == dnsmessage.TypeAAAA {
		answer.Body = &dnsmessage.AAAAResource{AAAA: [16]byte{15: 1}}
	}
	m.Response, m.Answers = true, []dnsmessage.Resource{answer}
	reply, _ := m.Pack()
	_, _ = conn.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(reply))), reply...))
}

func TestEveryAddressOfANameIsTried(t *testing.T) {
	defer func(usual *net.Resolver) { net.DefaultResolver = usual }(net.DefaultResolver)
	net.DefaultResolver = &net.Resolver{PreferGo: true, Dial: func(context.Context, string, string) (net.Conn, error) {
		client, server := net.Pipe()
		go answerWithLoopback(server)
		return client, nil
	}}
	// The name's first address is silent.
	cfg, port := sealed(), udpSocket(t).LocalAddr().(*net.UDPAddr).Port
	listener, err := Listen(fmt.Sprintf("[::1]:%d", port), cfg)
	if err != nil {
		t.Skipf("there is no IPv6: %v", err)
	}
	defer listener.Close()
	client := must(Dial(testContext(t), fmt.Sprintf("sink.test.:%d", port), cfg))(t)
	defer client.Abort()
	carry(t, client, must(listener.AcceptContext(testContext(t)))(t), 10)
}
