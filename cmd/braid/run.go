package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"
)

func (a *app) runCommand() *cobra.Command {
	var network networkFlags
	var watch watchFlags
	f := &jobFile{assembly: &assembly{app: a, network: &network, watch: &watch}}
	var check bool
	cmd := &cobra.Command{
		Use:   "run FILE",
		Short: "Run a job of several stages and outputs from a YAML file",
		Long: `Runs the job that a YAML file describes. Its keys are the names of flags:

  version: 1
  inputs:
    flights: {from: flights.parquet}
    weather: {from: "@weather:3", lateness: 1m}
  stages:
    joined: {join: [flights, weather], on: origin, time: time, asof: backward}
  outputs:
    - {from: joined, to: out.parquet}
    - {from: weather, to: weather.csv}

A stage is a join, a merge, an aggregate or a recv. An input or a stage may feed several others.
The flags below may also be keys at the top of the file, which a flag outranks.`,
		Example: "  braid run job.yaml --check\n  braid run job.yaml --bind 192.0.2.10:7470 --key-file cluster.key",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			a.console.isFlag = func(name string) bool { return hasFlag(cmd, name) } // The other settings are keys of the file.
			text, err := os.ReadFile(args[0])
			if err != nil {
				return err
			}
			f.path = args[0]
			if err := f.read(text, cmd.Flags()); err != nil {
				return err
			}
			if check {
				_, err := fmt.Print(f.plan.String())
				return err
			}
			return f.run(cmd.Context(), cmd.CommandPath()+" "+args[0])
		},
	}
	cmd.Flags().BoolVar(&check, "check", false, "only validate the file, and print its plan")
	registerSpillDir(cmd, &f.job.SpillDir)
	registerState(cmd, &f.job.State)
	network.registerAll(cmd)
	watch.register(cmd)
	return cmd
}
