package main

import (
	"encoding/json"
	"fmt"
	"net"
	"os"
	"slices"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/braid-fabric/braid/cmd/braid/internal/perf"
	"github.com/braid-fabric/braid/fabric"
	"github.com/braid-fabric/braid/groupcc"
	"github.com/braid-fabric/braid/internal/net/route"
	"github.com/braid-fabric/braid/transport"
)

// defaultPerfAddress is the data port beside defaultAddress.
const defaultPerfAddress = "127.0.0.1:7471"

func (a *app) perfCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "perf",
		Short: "Measure a path with the bare transport",
		Long: `Measures a path with the bare transport. It uses no gossip: the address is the
UDP data address. Without a key the traffic is plain UDT4.`,
		Example: `  braid perf recv --bind 192.0.2.10:7471 --flows 1 --duration 10s --key-file cluster.key
  braid perf send 192.0.2.10:7471 --duration 10s --key-file cluster.key`,
		Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error { return usagef("perf needs recv or send") },
	}
	cmd.AddCommand(a.perfRecvCommand(), a.perfSendCommand())
	return cmd
}

func (a *app) perfRecvCommand() *cobra.Command {
	var network networkFlags
	var measure perf.ReceiveConfig
	var bind string
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "recv",
		Short:   "Count what the sources deliver in a given time after the last one connects",
		Example: "  braid perf recv --bind 127.0.0.1:7471 --flows 3 --duration 10s --json",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			config, err := network.resolve(a.log)
			if err != nil {
				return err
			}
			endpoint, err := listenForPerf(bind, config)
			if err != nil {
				return err
			}
			defer endpoint.Close()
			a.announce("listening", "address", endpoint.Addr().String())
			measure.Timeout, measure.Group = config.Timeout, groupcc.Config{Policy: config.Policy, Capacity: config.Capacity}
			result, err := perf.Receive(cmd.Context(), endpoint, measure)
			if err != nil {
				return err
			}
			return printPerf(result, asJSON)
		},
	}
	cmd.Flags().StringVar(&bind, "bind", defaultPerfAddress, "listen on `HOST:PORT`")
	parsedVar(cmd.Flags(), &measure.Flows, "flows", "1", parseCount, "wait for `N` sources")
	parsedVar(cmd.Flags(), &measure.Duration, "duration", "10s", parsePositiveDuration, "count for `D`")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one line of JSON")
	network.registerAccess(cmd)
	network.registerProtocol(cmd)
	network.registerGroup(cmd)
	network.registerTransport(cmd)
	return cmd
}

func (a *app) perfSendCommand() *cobra.Command {
	var network networkFlags
	var measure perf.SendConfig
	var bind string
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "send ADDR",
		Short:   "Send incompressible bytes",
		Example: "  braid perf send 127.0.0.1:7471 --duration 10s",
		Args:    cobra.MatchAll(atLeast(1, "ADDR, the HOST:PORT of 'perf recv'"), cobra.MaximumNArgs(1)),
		RunE: func(cmd *cobra.Command, args []string) error {
			config, err := network.resolve(a.log)
			if err != nil {
				return err
			}
			to, err := resolvePerfAddress(args[0], config)
			if err != nil {
				return err
			}
			if bind == "" {
				local, err := route.To(to.AddrPort())
				if err != nil {
					return err
				}
				bind = net.JoinHostPort(local.String(), "0")
			}
			endpoint, err := listenForPerf(bind, config)
			if err != nil {
				return err
			}
			defer endpoint.Close()
			measure.Streams, measure.Rate = config.Streams, config.Rate
			result, err := perf.Send(cmd.Context(), endpoint, to.String(), measure)
			if err != nil {
				return err
			}
			return printPerf(result, asJSON)
		},
	}
	cmd.Flags().StringVar(&bind, "bind", "", "send from `HOST:PORT`; the default is a free port")
	parsedVar(cmd.Flags(), &measure.Duration, "duration", "10s", parsePositiveDuration, "send for `D`, or until the receiver has done")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one line of JSON")
	network.registerAccess(cmd)
	network.registerProtocol(cmd)
	network.registerTransport(cmd)
	return cmd
}

// resolvePerfAddress applies to either end the rule that plain text stays on loopback.
func resolvePerfAddress(addr string, config fabric.Config) (*net.UDPAddr, error) {
	if _, _, err := net.SplitHostPort(addr); err != nil {
		return nil, usagef("%q is not HOST:PORT", addr)
	}
	resolved, err := net.ResolveUDPAddr("udp", addr)
	if err == nil && !resolved.IP.IsLoopback() && len(config.Keys) == 0 && !config.Insecure {
		return nil, usagef("%s is beyond loopback: give --key-file, or --insecure for plain text", addr)
	}
	return resolved, err
}

func listenForPerf(addr string, config fabric.Config) (*transport.Endpoint, error) {
	if slices.ContainsFunc(config.Keys, func(key fabric.Key) bool { return key.Rights() != fabric.Rights{} }) {
		return nil, usagef("perf needs the cluster key, and --key-file has a restricted one")
	}
	local, err := resolvePerfAddress(addr, config)
	if err != nil {
		return nil, err
	}
	return transport.Listen(local.String(), transport.Config{
		Protocol: config.Transport, Keys: config.Keys, Controller: config.Controller, Timeout: config.Timeout, MaxDatagram: config.MaxDatagram, Logger: config.Logger,
	})
}

func printPerf(result perf.Result, asJSON bool) error {
	if asJSON {
		return json.NewEncoder(os.Stdout).Encode(result)
	}
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "PEER\tMb/s\tRTT\tLOSS")
	for _, flow := range result.Flows {
		fmt.Fprintf(table, "%s\t%.1f\t%.2fms\t%.2f%%\n", flow.Peer, flow.Mbps, flow.RTTMillis, 100*flow.Loss)
	}
	fmt.Fprintf(table, "%.1f Mb/s in all over %.1fs; Jain's index %.3f\n", result.TotalMbps, result.Seconds, result.Jain)
	return table.Flush()
}
