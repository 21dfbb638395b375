package main

import (
	"cmp"
	"context"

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

To read a result through Flight, give its sink -o flight://HOST:PORT.`,
		Example: "  braid gateway --listen 127.0.0.1:8815 --seed 192.0.2.10:7470 --key-file cluster.key",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			config, err := network.resolveSeeded(a.log)
			if err != nil {
				return err
			}
			// A configuration that no upload could use should fail now.
			trial, err := fabric.Open(cmd.Context(), config)
			if err != nil {
				return err
			}
			trial.Close()
			server, err := a.listenFlight(listen, &security)
			if err != nil {
				return err
			}
			defer server.Close()
			var options []fabric.PublishOption
			if network.sinks > 0 {
				options = append(options, fabric.Sinks(network.sinks))
			}
			err = server.ServeUploads(cmd.Context(), func(ctx context.Context, upload flight.Upload) error {
				// A source's name is its node's, so each upload is a node.
				config := config
				config.Name = upload.Source
				node, err := fabric.Open(ctx, config)
				if err != nil {
					return err
				}
				defer node.Close()
				return node.Publish(ctx, upload.Stream, upload.Rows, options...)
			})
			return cmp.Or(err, cmd.Context().Err())
		},
	}
	cmd.Flags().StringVar(&listen, "listen", "127.0.0.1:8815", "serve Flight on TCP `HOST:PORT`; beyond loopback it needs TLS and a token")
	security.register(cmd)
	network.registerSeeds(cmd)
	network.registerProtocol(cmd)
	network.registerTargets(cmd)
	network.registerAccess(cmd)
	network.registerSource(cmd)
	return cmd
}
