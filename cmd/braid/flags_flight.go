package main

import (
	"context"
	"crypto/tls"
	"fmt"
	"os"
	"strings"

	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/flight"
	"github.com/braid-fabric/braid/internal/flow"
)

const flightScheme = "flight://"

type flightFlags struct {
	certFile, keyFile, tokenFile string
	requireEnd                   bool
	offer                        flight.Result
}

func (f *flightFlags) register(cmd *cobra.Command) {
	section(cmd.Flags(), sectionFlight, func(set *pflag.FlagSet) {
		set.StringVar(&f.certFile, "flight-cert", "", "serve TLS with the PEM certificate in `FILE`")
		set.StringVar(&f.keyFile, "flight-key", "", "the `FILE` with that certificate's private key")
		set.StringVar(&f.tokenFile, "flight-token-file", "", "require the bearer token in `FILE`")
	})
}

func (f *flightFlags) registerResult(cmd *cobra.Command) {
	section(cmd.Flags(), sectionFlight, func(set *pflag.FlagSet) {
		set.StringSliceVar(&f.offer.Servers, "flight-servers", nil, "with --partition, each partition's `HOST:PORT`, in order")
		set.BoolVar(&f.offer.AwaitCommit, "flight-await-commit", false, "succeed only on the client's commit action; without it, rows that were sent count as read")
	})
}

func (f *flightFlags) registerUploads(cmd *cobra.Command) {
	section(cmd.Flags(), sectionFlight, func(set *pflag.FlagSet) {
		set.BoolVar(&f.requireEnd, "flight-require-end", false, `fail an upload whose last message lacks the application metadata "end"`)
	})
}

func (a *app) listenFlight(addr string, f *flightFlags) (*flight.Server, error) {
	config := flight.Config{Logger: a.log, RequireEnd: f.requireEnd}
	if (f.certFile == "") != (f.keyFile == "") {
		return nil, usagef("--flight-cert and --flight-key go together")
	}
	if f.certFile != "" {
		certificate, err := tls.LoadX509KeyPair(f.certFile, f.keyFile)
		if err != nil {
			return nil, fmt.Errorf("--flight-cert and --flight-key: %w", err)
		}
		config.TLS = &tls.Config{Certificates: []tls.Certificate{certificate}}
	}
	if f.tokenFile != "" {
		token, err := os.ReadFile(f.tokenFile)
		if err != nil {
			return nil, fmt.Errorf("--flight-token-file: %w", err)
		}
		if config.Token = strings.TrimSpace(string(token)); config.Token == "" {
			return nil, fmt.Errorf("--flight-token-file: %s is empty", f.tokenFile)
		}
	}
	server, err := flight.Listen(addr, config)
	if err != nil {
		return nil, err
	}
	a.announce("serving Arrow Flight", "location", server.Location())
	return server, nil
}

// A flightSink serves an output to one Flight client. Its server listens before the job starts.
type flightSink struct {
	address string
	flags   *flightFlags
	server  *flight.Server
	// endless says that the job ends only by being stopped, so its client can only take the rows as they come.
	endless bool
}

func (s *flightSink) Check() (connector.Traits, error) {
	return connector.Traits{Gradual: s.endless}, nil
}

func (s *flightSink) Open(ctx context.Context, offer connector.Offer) (connector.Writer, error) {
	return flow.Pull(ctx, offer, "served at "+s.server.Location(), func(ctx context.Context, rows array.RecordReader) error {
		return s.server.ServeResult(ctx, rows, s.flags.offer)
	}), nil
}
