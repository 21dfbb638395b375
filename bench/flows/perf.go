package flows

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"net"
	"os"
	"path/filepath"
	"time"

	"github.com/braid-fabric/braid/bench/internal/harness"
	"github.com/braid-fabric/braid/transport"
)

// perf runs one sealed loopback flow with the braid command, which does its own counting.
func (l *launcher) perf(ctx context.Context, span time.Duration) (t transfer, err error) {
	if l.braid == "" {
		if l.braid, err = harness.Braid(ctx, l.dir); err != nil {
			return t, err
		}
	}
	key, _ := transport.NewKey().MarshalText()
	keyFile := filepath.Join(l.dir, "key")
	if err := os.WriteFile(keyFile, key, 0o600); err != nil {
		return t, err
	}
	free, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		return t, err
	}
	free.Close()
	addr := free.LocalAddr().String()
	command := func(args ...string) []string {
		return append(append([]string{l.braid, "perf"}, args...), "--key-file", keyFile, "--max-datagram", "1472", "--timeout", "10s")
	}

	var line bytes.Buffer
	receiver, err := harness.Start(ctx, &line, nil, command("recv", "--bind", addr, "--duration", span.String(), "--json")...)
	if err != nil {
		return t, err
	}
	sender, err := harness.Start(ctx, nil, nil, command("send", addr, "--duration", (span+time.Second).String())...)
	if err != nil {
		return t, errors.Join(err, receiver.Stop())
	}
	if err := errors.Join(receiver.Wait(), sender.Stop()); err != nil {
		return t, err
	}
	var report struct {
		Mbps float64 `json:"total_mbps"`
	}
	err = json.Unmarshal(line.Bytes(), &report)
	flow := progress{{}, {at: span, bytes: report.Mbps * 1e6 / 8 * span.Seconds()}}
	return transfer{flows: []progress{flow}, sinkCPU: receiver.CPU(), sourceCPU: sender.CPU()}, err
}
