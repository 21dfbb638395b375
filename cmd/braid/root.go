package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/braid-fabric/braid/internal/text/suggest"
)

// Flags are listed in help under these headings, in this order.
const (
	sectionOwn     = "Flags"
	sectionInputs  = "Inputs"
	sectionReading = "Reading files"
	sectionOutput  = "Output"
	sectionState   = "Going on after a restart"
	sectionNetwork = "Network (each also as a variable: BRAID_SEED, BRAID_KEY_FILE, ...)"
	sectionFlight  = "Arrow Flight"
	sectionWatch   = "Watching"

	sectionKey = "section"
)

const usageTemplate = `Usage:
  {{if .HasAvailableSubCommands}}{{.CommandPath}} COMMAND{{else}}{{.UseLine}}{{end}}
{{- if .Aliases}}

Also: {{.NameAndAliases}}{{end}}
{{- if .HasExample}}

Examples:
{{.Example}}{{end}}
{{- if .HasAvailableSubCommands}}

Commands:{{range .Commands}}{{if .IsAvailableCommand}}
  {{rpad .Name .NamePadding}} {{.Short}}{{end}}{{end}}{{end}}
{{flagSections .}}`

func (a *app) rootCommand() *cobra.Command {
	var logs logFlags
	root := &cobra.Command{
		Use:   "braid",
		Short: "Join, merge and move tables between files and sites",
		Long: `Braid joins, merges and moves tables between files and sites, fast on long and
lossy links, and without losing a row.

Data goes to stdout, progress and logs to stderr. The exit code is 0 when done,
1 on failure, 2 for wrong usage and 130 when interrupted.`,
		Example: `  braid demo

  # at the sink
  braid join @flights @weather:3 --on origin --time time --asof backward -o out.parquet
  # at four sites, started before or after the sink
  braid send flights.parquet --as flights
  braid send weather-ewr.csv --as weather    # and the same for jfk and lga`,
		Version:       buildVersion(),
		SilenceErrors: true,
		SilenceUsage:  true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error {
			if err := errors.Join(applyEnvironment(cmd.Flags()), cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups()); err != nil {
				return err
			}
			a.log = a.console.logger(logs)
			a.started, a.console.isFlag = true, func(name string) bool { return hasFlag(cmd.Root(), name) }
			return a.supervisor.listen(cmd, a.console)
		},
	}
	logs.register(root)
	a.supervisor.register(root)
	root.AddCommand(
		a.demoCommand(), a.sendCommand(), a.serveCommand(), a.recvCommand(), a.mergeCommand(), a.joinCommand(), a.aggregateCommand(), a.runCommand(),
		a.schemaCommand(), a.stateCommand(), a.membersCommand(), keygenCommand(), a.gatewayCommand(), a.perfCommand(), versionCommand(),
	)
	root.InitDefaultCompletionCmd()
	completion, _, _ := root.Find([]string{"completion"})
	completion.Example = "  source <(braid completion bash)"
	cobra.AddTemplateFunc("flagSections", flagSections)
	root.SetUsageTemplate(usageTemplate)
	root.SetFlagErrorFunc(suggestFlag)
	return root
}

// hasFlag looks at all commands below one, since a message may come from a peer that runs another.
func hasFlag(cmd *cobra.Command, name string) bool {
	return cmd.Flags().Lookup(name) != nil || slices.ContainsFunc(cmd.Commands(), func(sub *cobra.Command) bool { return hasFlag(sub, name) })
}

// section adds to cmd the flags that define makes, under a heading.
func section(to *pflag.FlagSet, heading string, define func(*pflag.FlagSet)) {
	set := pflag.NewFlagSet(heading, pflag.ContinueOnError)
	set.SortFlags, to.SortFlags = false, false
	define(set)
	set.VisitAll(func(f *pflag.Flag) { f.Annotations = map[string][]string{sectionKey: {heading}} })
	to.AddFlagSet(set)
}

func sectionOf(f *pflag.Flag) string {
	if heading := f.Annotations[sectionKey]; len(heading) > 0 {
		return heading[0]
	}
	return sectionOwn
}

func flagSections(cmd *cobra.Command) string {
	const width = 100
	var text strings.Builder
	for _, heading := range []string{sectionOwn, sectionInputs, sectionReading, sectionOutput, sectionState, sectionNetwork, sectionFlight, sectionWatch} {
		set := pflag.NewFlagSet(heading, pflag.ContinueOnError)
		set.SortFlags = false
		cmd.Flags().VisitAll(func(f *pflag.Flag) {
			if sectionOf(f) == heading && f.Name != "help" {
				set.AddFlag(f)
			}
		})
		if set.HasFlags() {
			fmt.Fprintf(&text, "\n%s:\n%s", heading, set.FlagUsagesWrapped(width))
		}
	}
	return text.String()
}

func suggestFlag(cmd *cobra.Command, err error) error {
	unknown, ok := errors.AsType[*pflag.NotExistError](err)
	if !ok || unknown.GetSpecifiedShortnames() != "" {
		return err
	}
	if near := suggest.Nearest(unknown.GetSpecifiedName(), flagNames(cmd.Flags())); len(near) > 0 {
		return fmt.Errorf("%w; did you mean --%s?", err, near[0])
	}
	return err
}

func flagNames(flags *pflag.FlagSet) (names []string) {
	flags.VisitAll(func(f *pflag.Flag) { names = append(names, f.Name) })
	return names
}

// complete offers words as the values of a flag in the shell.
func complete(cmd *cobra.Command, flag string, words ...string) {
	if err := cmd.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(slices.Clone(words), cobra.ShellCompDirectiveNoFileComp)); err != nil {
		panic(err)
	}
}

// atLeast accepts n or more arguments, and otherwise says what is wanted.
func atLeast(n int, wanted string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < n {
			return fmt.Errorf("%s needs %s", cmd.Name(), wanted)
		}
		return nil
	}
}
