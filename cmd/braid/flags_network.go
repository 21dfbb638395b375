package main

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"go.uber.org/zap"

	"github.com/braid-fabric/braid/cmd/braid/internal/units"
	"github.com/braid-fabric/braid/fabric"
	"github.com/braid-fabric/braid/groupcc"
	"github.com/braid-fabric/braid/stream"
	"github.com/braid-fabric/braid/transport"
	"github.com/braid-fabric/braid/transport/cc"
)

// defaultAddress is where a sink listens, and others look for it, on one host.
// Tests move it to a free port.
var defaultAddress = "127.0.0.1:7470"

const (
	defaultTimeout = time.Minute
	// forEver is a fabric.Config's Timeout that never runs out.
	forEver time.Duration = -1
)

// networkFlags fill in a fabric.Config. Each command registers the groups that it uses.
type networkFlags struct {
	config     fabric.Config
	keyFile    string
	controller string
	weights    []string
	memory     units.Bytes
	sinks      int
	// timeout is nil unless it was given, since its default depends on whether the job has state.
	timeout *time.Duration
}

// registerAccess adds what every use of the network needs.
func (f *networkFlags) registerAccess(cmd *cobra.Command) {
	section(cmd.Flags(), sectionNetwork, func(set *pflag.FlagSet) {
		set.StringVar(&f.keyFile, "key-file", "", "seal all traffic with the cluster key, or the restricted key, in `FILE`")
		set.BoolVar(&f.config.Insecure, "insecure", false, "go beyond loopback without a key, in plain text")
		parsedVar(set, &f.timeout, "timeout", "", optional(parseDuration), "wait `D` for a peer that is missing or silent; 0 is for ever (default 60s; for ever with --state)")
	})
}

func (f *networkFlags) registerSeeds(cmd *cobra.Command) {
	section(cmd.Flags(), sectionNetwork, func(set *pflag.FlagSet) {
		set.StringSliceVar(&f.config.Seeds, "seed", nil, "the `HOST:PORT` of any member; repeatable")
	})
}

func (f *networkFlags) registerTargets(cmd *cobra.Command) {
	section(cmd.Flags(), sectionNetwork, func(set *pflag.FlagSet) {
		set.StringSliceVar(&f.config.To, "to", nil, "dial the sink or server whose --bind is `HOST:PORT`, without gossip or an open port; repeatable")
	})
}

// registerNode adds what makes a member of the cluster.
func (f *networkFlags) registerNode(cmd *cobra.Command) {
	f.registerSeeds(cmd)
	f.registerTargets(cmd)
	section(cmd.Flags(), sectionNetwork, func(set *pflag.FlagSet) {
		set.StringVar(&f.config.Bind, "bind", "", "gossip on `HOST:PORT`, and take data on PORT+1")
		set.StringVar(&f.config.Advertise, "advertise", "", "the `HOST[:PORT]` that others should use, if not --bind")
		set.StringVar(&f.config.Name, "name", "", "the `NAME` that others see; a restarted source resumes under the same one")
	})
	f.registerProtocol(cmd)
	f.registerAccess(cmd)
	section(cmd.Flags(), sectionNetwork, func(set *pflag.FlagSet) {
		set.StringVar(&f.config.Revoked, "revoked", "", "refuse the restricted keys whose names are in `FILE`, one on a line; it is read again when it changes")
		parsedVar(set, &f.memory, "memory", "512MiB", units.ParseBytes, "the `SIZE` of the budget for buffers and operator state")
	})
}

// registerProtocol adds the choice between UDP and TCP.
func (f *networkFlags) registerProtocol(cmd *cobra.Command) {
	names := []string{string(transport.Auto), string(transport.UDP), string(transport.TCP)}
	section(cmd.Flags(), sectionNetwork, func(set *pflag.FlagSet) {
		parsedVar(set, (*string)(&f.config.Transport), "transport", names[0], oneOf(names...),
			"carry data by `PROTOCOL`: auto (UDP, and TCP while that is blocked or throttled), udp or tcp")
	})
	complete(cmd, "transport", names...)
}

// registerTransport adds what shapes a sender's connections.
func (f *networkFlags) registerTransport(cmd *cobra.Command) {
	section(cmd.Flags(), sectionNetwork, func(set *pflag.FlagSet) {
		parsedVar(set, &f.controller, "cc", "daimd", oneOf(cc.Names()...), "the congestion controller, by `NAME`: "+strings.Join(cc.Names(), ", "))
		parsedVar(set, &f.config.Streams, "streams", "1", parseCount, "send over `N` parallel connections")
		parsedVar(set, &f.config.Rate, "rate", "", units.ParseRate, "send at most `RATE`, as in 400Mbps")
		parsedVar(set, &f.config.MaxDatagram, "max-datagram", "", parseCount, "cap UDP payloads at `BYTES`; by default the path's largest is found")
	})
	complete(cmd, "cc", cc.Names()...)
}

// registerSource adds what publishing a stream needs.
func (f *networkFlags) registerSource(cmd *cobra.Command) {
	f.registerTransport(cmd)
	section(cmd.Flags(), sectionNetwork, func(set *pflag.FlagSet) {
		parsedVar(set, &f.config.Compression, "compress", "auto", stream.ParseCompression,
			"compress the batches sent by `METHOD`: auto (packs columns while the link is the limit), columnar (always does), none, lz4 or zstd")
		parsedVar(set, &f.sinks, "sinks", "", parseCount, "send to `N` sinks; the partitions of one job count as one (default 1, or all of --to)")
	})
	complete(cmd, "compress", "auto", "columnar", "none", "lz4", "zstd")
}

// registerGroup adds the receiver's control over its sources.
func (f *networkFlags) registerGroup(cmd *cobra.Command) {
	section(cmd.Flags(), sectionNetwork, func(set *pflag.FlagSet) {
		parsedVar(set, &f.config.Policy, "group", "", groupcc.ParsePolicy,
			"divide this link among the sources by `POLICY`: progress (the default where order is needed), fair or off")
		parsedVar(set, &f.config.Capacity, "capacity", "", units.ParseRate, "the `RATE` of this link; by default it is estimated")
	})
	complete(cmd, "group", "progress", "fair", "off")
}

func (f *networkFlags) registerWeights(cmd *cobra.Command) {
	section(cmd.Flags(), sectionNetwork, func(set *pflag.FlagSet) {
		set.StringSliceVar(&f.weights, "weight", nil, "give a source, or each source of a stream, another share than 1: `SOURCE=W`; repeatable")
	})
}

// registerAll adds what a node needs that may both take and publish streams.
func (f *networkFlags) registerAll(cmd *cobra.Command) {
	f.registerNode(cmd)
	f.registerGroup(cmd)
	f.registerWeights(cmd)
	f.registerSource(cmd)
}

// resolve completes the configuration, reading the key file.
func (f *networkFlags) resolve(log *zap.Logger) (config fabric.Config, err error) {
	config = f.config
	config.Logger, config.Memory = log, int64(f.memory)
	if config.Timeout = defaultTimeout; f.timeout != nil {
		config.Timeout = cmp.Or(*f.timeout, forEver)
	}
	if f.controller != "" {
		if config.Controller, err = cc.Named(f.controller, config.Rate); err != nil {
			return config, usagef("--cc: %w", err)
		}
	}
	config.Weights = map[string]float64{}
	for _, pair := range f.weights {
		source, text, _ := strings.Cut(pair, "=")
		weight, err := strconv.ParseFloat(text, 64)
		if err != nil || !(weight > 0) || math.IsInf(weight, 0) || source == "" {
			return config, usagef("--weight %s: it must be SOURCE=W with W above 0, as in ewr=2", pair)
		}
		config.Weights[strings.TrimPrefix(source, "@")] = weight
	}
	err = f.readKeys()
	config.Keys, config.Name = f.config.Keys, f.config.Name
	return config, err
}

// readKeys reads the key file, once. A restricted key gives the node its name.
func (f *networkFlags) readKeys() (err error) {
	if f.keyFile == "" || f.config.Keys != nil {
		return nil
	}
	if f.config.Keys, err = readKeyFlag("--key-file", f.keyFile); err == nil {
		f.config.Name = cmp.Or(f.config.Name, f.config.Keys[0].Rights().Name)
	}
	return err
}

// resolveSeeded is resolve for a node that looks for a sink on this host unless told otherwise.
func (f *networkFlags) resolveSeeded(log *zap.Logger) (fabric.Config, error) {
	config, err := f.resolve(log)
	if len(config.Seeds) == 0 && len(config.To) == 0 && config.Bind != defaultAddress {
		config.Seeds = []string{defaultAddress}
	}
	return config, err
}

// checkServers refuses a job that names more servers than it takes sources, since it would read whichever answered first.
func (m *assembly) checkServers() error {
	servers := len(slices.Compact(slices.Sorted(slices.Values(m.network.config.To))))
	if m.publishes || m.takesAnySources || m.sources == 0 || servers <= m.sources {
		return nil
	}
	return usagef("`to` names %d servers, but the job takes only %d of them; to read a stream from N servers, write @NAME:N", servers, m.sources)
}
