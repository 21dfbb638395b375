package main

import (
	"cmp"
	"context"
	"fmt"
	"sync/atomic"

	"github.com/spf13/cobra"

	"github.com/braid-fabric/braid/fabric"
	"github.com/braid-fabric/braid/flight"
)

func (a *app) gatewayCommand() *cobra.Command {
	var network networkFlags
	var security flightFlags
	var listen string
	cmd := &cobra.Command{
		Use:   "gateway",
		Short: "Let Arrow Flight clients put streams into the fabric",
		Long: `Publishes each Arrow Flight DoPut as one source. The descriptor is the path
[STREAM] or [STREAM, SOURCE]. A client's call succeeds only once the sinks have
committed. The gateway runs until it is interrupted.

Some clients, pyarrow among them, close an upload in order even after an error.
Use --flight-require-end, so that such an upload is not taken for a whole one.

To read a result through Flight, give its sink -o flight://HOST:PORT.`,
		Example: "  braid gateway --listen 127.0.0.1:8815 --flight-require-end --seed 192.0.2.10:7470 --key-file cluster.key",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			config, err := network.resolveSeeded(a.log)
			if err != nil {
				return err
			}
			node, err := fabric.Open(cmd.Context(), config)
			if err != nil {
				return err
			}
			defer node.Close()
			server, err := a.listenFlight(listen, &security)
			if err != nil {
				return err
			}
			defer server.Close()
			var options []fabric.PublishOption
			if network.sinks > 0 {
				options = append(options, fabric.Sinks(network.sinks))
			}
			var unnamed atomic.Int64
			err = server.ServeUploads(cmd.Context(), func(ctx context.Context, upload flight.Upload) error {
				// Only a restricted key gives the node a name, and it allows no other.
				source := cmp.Or(upload.Source, config.Name)
				if source == "" {
					source = fmt.Sprintf("%s-%d", node.Name(), unnamed.Add(1))
				}
				return node.Publish(ctx, upload.Stream, upload.Rows, append([]fabric.PublishOption{fabric.SourceName(source)}, options...)...)
			})
			return cmp.Or(err, cmd.Context().Err())
		},
	}
	cmd.Flags().StringVar(&listen, "listen", "127.0.0.1:8815", "serve Flight on TCP `HOST:PORT`; beyond loopback it needs TLS and a token")
	security.register(cmd)
	security.registerUploads(cmd)
	network.registerSeeds(cmd)
	network.registerProtocol(cmd)
	network.registerTargets(cmd)
	network.registerAccess(cmd)
	network.registerSource(cmd)
	return cmd
}
