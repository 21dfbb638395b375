package chaos

import (
	"math/rand/v2"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
)

func TestChaos(t *testing.T) {
	if testing.Short() {
		t.Skip("builds braid and waits out its timeouts")
	}
	braid := filepath.Join(t.TempDir(), "braid.exe")
	if out, err := exec.CommandContext(t.Context(), "go", "build", "-o", braid, "../../../cmd/braid").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	for name, run := range map[string]func(*testing.T, string){"plain": chaosWithoutState, "durable": chaosWithState} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			run(t, braid)
		})
	}
}

// A seed runs if it is the first to have several of the kinds of source, sink and stream.
func chaosWithState(t *testing.T, braid string) {
	untried := []string{"relay", "any sources", "partitions", "two sinks", string(finiteFile), string(pipe), string(followedLog), string(hashJoin), string(asOfJoin)}
	var runs sync.WaitGroup
	for seed := uint64(1); len(untried) > 0; seed++ {
		traits := newDurablePlan(rand.New(rand.NewPCG(seed, 1))).traits()
		rest := slices.DeleteFunc(slices.Clone(untried), func(trait string) bool { return slices.Contains(traits, trait) })
		if len(untried)-len(rest) < min(2, 1+len(untried)/4) {
			continue
		}
		untried = rest
		runs.Go(func() {
			outcome, err := RunDurable(t.Context(), braid, seed)
			if err != nil {
				t.Error(err)
			}
			t.Logf("seed %d: %+v", seed, outcome)
		})
	}
	runs.Wait()
}

// The first seeds that between them have every kind of fault run side by side,
// as they mostly wait.
func chaosWithoutState(t *testing.T, braid string) {
	var runs sync.WaitGroup
	for seed, untried := uint64(1), slices.Concat(survivable, fatal); len(untried) > 0; seed++ {
		before := len(untried)
		for _, f := range newPlan(rand.New(rand.NewPCG(seed, 0))).faults {
			// A late fault may find a compressed job over.
			untried = slices.DeleteFunc(untried, func(k Kind) bool { return k == f.kind && f.at < 0.6 })
		}
		if len(untried) == before {
			continue
		}
		runs.Go(func() {
			outcome, err := Run(t.Context(), braid, seed)
			if err != nil {
				t.Error(err)
			}
			t.Logf("seed %d: %+v", seed, outcome)
		})
	}
	runs.Wait()
}

func TestOracleNoticesWrongOutput(t *testing.T) {
	inputs := [][]row{{{1, "a"}, {2, "b"}}, {{1, "c"}, {3, "d"}}}
	for operator, right := range map[operator]string{
		merge: "1,a 1,c 2,b 3,d", concat: "3,d 1,a 1,c 2,b", hashJoin: "1,a,c",
		asOfJoin: "1,a,1,c 2,b,1,c", intervalJoin: "1,a,1,c 2,b,1,c 2,b,3,d", windowJoin: "1,a,1,c 2,b,1,c",
	} {
		want, err := expect(plan{operator: operator, partitions: 1}, inputs)
		if err != nil {
			t.Fatal(err)
		}
		check := func(lines ...string) error {
			return compare(operator, []byte(strings.Join(append([]string{"header"}, lines...), "\n")+"\n"), want[0])
		}
		lines := strings.Fields(right)
		if err := check(lines...); err != nil {
			t.Errorf("%s: %v", operator, err)
		}
		if check(lines[1:]...) == nil || check(append(lines, lines[0])...) == nil {
			t.Errorf("%s: a lost or doubled row passes", operator)
		}
	}
}
