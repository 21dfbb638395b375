package job

import (
	"context"

	"github.com/braid-fabric/braid/internal/disk"
	"github.com/braid-fabric/braid/internal/net/session"
)

// RunOn runs a job on another network than a node's.
func (j Job) RunOn(ctx context.Context, network session.Network) (Summary, error) {
	p, err := j.plan()
	if err != nil {
		return Summary{}, err
	}
	return p.run(ctx, network)
}

// ForgetOn is Forget on another disk than the real one.
func (s State) ForgetOn(fsys disk.FS, peer string) error { return s.forget(fsys, peer) }
