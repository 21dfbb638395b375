package main

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/spf13/cobra"

	"github.com/braid-fabric/braid/fabric"
)

func keygenCommand() *cobra.Command {
	var path, from string
	var sends, reads []string
	var rights fabric.Rights
	cmd := &cobra.Command{
		Use:   "keygen [--from KEYFILE (--send | --read) STREAM --name NAME] -o FILE",
		Short: "Write a new cluster key, or a restricted key for a station or a reader",
		Long: `Writes a new key to a file that only its owner can read. It never overwrites one.

A cluster key can do everything. Copy it to every member, and give it to --key-file.

With --from, it writes a restricted key, which can only send one stream, or only
read one served stream, under one name. Its holder uses it with --key-file and
--to. Sinks and servers need no change to accept it, and stop doing so when its
name is in their --revoked file.`,
		Example: `  braid keygen -o cluster.key
  braid keygen --from cluster.key --send readings --name north -o north.key
  braid keygen --from cluster.key --read readings --name alice -o alice.key`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if path == "" || path == "-" {
				return usagef("keygen needs -o, the file to write; a key is never printed")
			}
			// An empty value, as from an unset variable, must not yield a cluster key.
			if given := cmd.Flags().Changed; !given("from") && !given("send") && !given("read") && !given("name") {
				return fabric.WriteKeyFile(path, fabric.NewKey())
			}
			if len(sends) > 1 || len(reads) > 1 {
				return usagef("a restricted key is for one stream; make a key for each, and run a command with each")
			}
			rights.Send, rights.Read = strings.Join(sends, ""), strings.Join(reads, "")
			keys, err := restrictKeys(from, rights)
			if err != nil {
				return err
			}
			return fabric.WriteKeyFile(path, keys...)
		},
	}
	cmd.Flags().StringVarP(&path, "output", "o", "", "the `FILE` to write")
	cmd.Flags().StringVar(&from, "from", "", "make a restricted key from the cluster key in `KEYFILE`")
	cmd.Flags().StringArrayVar(&sends, "send", nil, "the key can only send `STREAM`")
	cmd.Flags().StringArrayVar(&reads, "read", nil, "the key can only read the served `STREAM`")
	cmd.Flags().StringVar(&rights.Name, "name", "", "the `NAME` of the source or reader that holds the key")
	return cmd
}

// restrictKeys makes a restricted key from each key in a file, so that it works on both sides of a rotation.
func restrictKeys(path string, rights fabric.Rights) ([]fabric.Key, error) {
	if path == "" {
		return nil, usagef("a restricted key needs --from, the file with the cluster key")
	}
	keys, err := readKeyFlag("--from", path)
	if err != nil {
		return nil, err
	}
	rights.Send, rights.Read = strings.TrimPrefix(rights.Send, "@"), strings.TrimPrefix(rights.Read, "@")
	for i, key := range keys {
		if keys[i], err = key.Restrict(rights); err != nil {
			return nil, usagef("%w", err)
		}
	}
	return keys, nil
}

// keyText matches a key, also below the comment that a restricted key's file begins with.
var keyText = regexp.MustCompile(`braid-key-\d+:`)

// readKeyFlag reads the key file that a flag names. Its errors never quote a key that was given in its place.
func readKeyFlag(flag, path string) ([]fabric.Key, error) {
	if keyText.MatchString(path) {
		return nil, usagef("%s takes the name of a file, not the key itself", flag)
	}
	keys, err := fabric.ReadKeyFile(path)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", flag, err)
	}
	return keys, nil
}
