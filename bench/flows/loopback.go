package flows

import (
	"context"
	"io"
	"time"

	"github.com/braid-fabric/braid/bench/internal/harness"
)

// Loopback measures one flow between two processes on this host.
func Loopback(ctx context.Context, args []string, out io.Writer) error {
	o := harness.Options{Repeats: 5, Duration: 3 * time.Second}
	if err := o.Flags("loopback").Parse(args); err != nil {
		return err
	}
	l, err := newLauncher()
	if err != nil {
		return err
	}
	defer l.close()
	const rate, senderCPU, receiverCPU = "Gb/s", "Sender CPU, s/GB", "Receiver CPU, s/GB"
	here := site{ip: "127.0.0.1"}
	measure := func(ctx context.Context, contender string) (transfer, error) {
		if contender == "braid-perf" {
			return l.perf(ctx, o.Duration)
		}
		return l.run(ctx, contender, here, []site{here}, o.Duration)
	}
	return harness.Comparison{
		Title:      "loopback: one flow for " + o.Duration.String(),
		Contenders: []string{"braid", "braid-tcp", "tls", "quic-go", "libudt", "kcp-go", "udp-gso-gcm", "udp-gso", "braid-jumbo", "braid-perf"},
		Columns:    []harness.Column{{Title: rate, Decimals: 2}, {Title: senderCPU, Decimals: 2}, {Title: receiverCPU, Decimals: 2}},
		Trial: func(ctx context.Context, contender string, _ uint64) (harness.Result, error) {
			t, err := measure(ctx, contender)
			if err != nil {
				return nil, err
			}
			gigabytes := t.flows[0].total() / 1e9
			return harness.Result{
				rate:        t.flows[0].mbps(0, o.Duration) / 1e3,
				senderCPU:   t.sourceCPU.Seconds() / gigabytes,
				receiverCPU: t.sinkCPU.Seconds() / gigabytes,
			}, nil
		},
	}.Run(ctx, o, out)
}
