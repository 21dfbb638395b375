package main

import (
	"github.com/spf13/cobra"

	"github.com/braid-fabric/braid/fabric"
)

func keygenCommand() *cobra.Command {
	var path string
	cmd := &cobra.Command{
		Use:   "keygen -o FILE",
		Short: "Write a new cluster key",
		Long: `Writes a new cluster key to a file that only its owner can read. It never
overwrites one. Copy the file to every node, and give it to --key-file.`,
		Example: "  braid keygen -o cluster.key",
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			if path == "" || path == "-" {
				return usagef("keygen needs -o, the file to write; a key is never printed")
			}
			return fabric.WriteKeyFile(path, fabric.NewKey())
		},
	}
	cmd.Flags().StringVarP(&path, "output", "o", "", "the `FILE` to write")
	return cmd
}
