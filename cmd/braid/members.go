package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/braid-fabric/braid/fabric"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

func (a *app) membersCommand() *cobra.Command {
	var network networkFlags
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "members",
		Short: "List the nodes, and the streams that they offer and want",
		Long: `Lists the nodes, their state, and the streams that they offer and want. It asks
a seed, by default ` + defaultAddress + ", and does not join the cluster.",
		Example: "  braid members --seed 192.0.2.10:7470 --key-file cluster.key",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			config, err := network.resolveSeeded(a.log)
			if err != nil {
				return err
			}
			members, err := fabric.Members(cmd.Context(), config)
			if err != nil {
				return err
			}
			if asJSON {
				return json.NewEncoder(newConsole(os.Stdout)).Encode(members)
			}
			return printMembers(members)
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON array")
	network.registerSeeds(cmd)
	network.registerAccess(cmd)
	return cmd
}

func printMembers(members []fabric.Member) error {
	list := func(words []string) string { return suggest.Printable(cmp.Or(strings.Join(words, ", "), "-")) }
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "NAME\tADDRESS\tSTATE\tOFFERS\tWANTS")
	for _, m := range members {
		var wants []string
		for _, want := range m.Wants {
			text := want.Stream
			if want.Sources > 1 {
				text += fmt.Sprint(":", want.Sources)
			}
			if want.Partitions > 0 {
				text += fmt.Sprintf(" (partition %d/%d)", want.Partition, want.Partitions)
			}
			wants = append(wants, text)
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\n", suggest.Printable(m.Name), m.Addr, m.State, list(m.Offers), list(wants))
	}
	return table.Flush()
}
