package scale

import (
	"context"
	"slices"

	"github.com/braid-fabric/braid/bench/internal/harness"
	"github.com/braid-fabric/braid/fabric"
)

// A feed is what a live job on loopback needs: the command, a key and a seed.
type feed struct {
	*harness.Scratch
	seed *fabric.Fabric
}

func newFeed(ctx context.Context) (*feed, error) {
	scratch, err := harness.NewScratch(ctx)
	if err != nil {
		return nil, err
	}
	f, keys := &feed{Scratch: scratch}, []fabric.Key{fabric.NewKey()}
	if err = fabric.WriteKeyFile(f.Path("key"), keys...); err == nil {
		f.seed, err = fabric.Open(ctx, fabric.Config{Keys: keys})
	}
	if err != nil {
		scratch.Close()
		return nil, err
	}
	return f, nil
}

// command returns a braid command line that uses the key and the seed.
func (f *feed) command(args ...string) []string {
	return slices.Concat([]string{f.Braid}, args, []string{"--key-file", f.Path("key"), "--seed", f.seed.Addr()})
}

func (f *feed) close() {
	_ = f.seed.Close()
	f.Close()
}
