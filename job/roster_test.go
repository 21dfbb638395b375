package job

import (
	"testing"

	"github.com/braid-fabric/braid/job/internal/state"
)

func TestOnlyTheNewestSourcesThatMayNotHaveHeardAreKept(t *testing.T) {
	ro := &roster{members: []*member{{Source: state.Source{Member: 1}}}}
	for id := int64(2); id < 2+2*(mostUntold+5); id++ {
		ro.members = append(ro.members, &member{Source: state.Source{Member: id, Ended: true, Told: id%2 == 1}})
	}
	ro.forgetGone()
	if n, open, oldest := len(ro.members), ro.members[0].Member, ro.members[1].Member; n != 1+mostUntold || open != 1 || oldest != 12 {
		t.Errorf("kept %d sources, from %d and %d on", n, open, oldest)
	}
}
