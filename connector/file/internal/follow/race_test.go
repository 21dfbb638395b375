package follow

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"
)

var races = flag.Uint64("races", 24, "how many seeded logs to rotate in the middle of the reader's scans")

// rotation returns the steps by which logrotate might make room for a new log, when there are so many old ones.
func (s *site) rotation(random *rand.Rand, old int) (steps []func()) {
	for n := old; n > 0; n-- {
		steps = append(steps, func() {
			for _, extension := range []string{"", ".gz"} {
				_ = os.Rename(fmt.Sprint("log.csv.", n, extension), fmt.Sprint("log.csv.", n+1, extension)) // One of the two is there.
			}
		})
	}
	if random.IntN(3) > 0 {
		steps = append(steps, func() { s.move("log.csv", "log.csv.1") })
	} else {
		steps = append(steps, func() { s.copy("log.csv", "log.csv.1") })
	}
	steps = append(steps, func() { s.put("log.csv", "") })
	if random.IntN(4) == 0 {
		steps = append(steps, func() { s.compress("log.csv.1") }, func() { s.remove("log.csv.1") })
	}
	return steps
}

func TestRotationsInTheMiddleOfScans(t *testing.T) {
	for seed := range *races {
		onSite(t, strconv.FormatUint(seed, 10), func(s *site) {
			random := rand.New(rand.NewPCG(seed, 2))
			var want []string
			var steps []func()
			add := func() {
				want = append(want, "row"+strconv.Itoa(len(want)))
				s.add("log.csv", want[len(want)-1]+" ")
			}
			step := func() { steps[0](); steps = steps[1:] }
			haste := []float64{0.05, 0.2, 0.5, 0.8}[random.IntN(4)]
			s.meanwhile = func() {
				for len(steps) > 0 && random.Float64() < haste {
					step()
				}
			}
			add()
			s.follow([]string{"log.csv", "log.csv", "log.csv*", "*.csv"}[seed%4])
			s.poll()
			for old := range 8 {
				for range 1 + random.IntN(3) {
					steps = append(steps, add)
				}
				steps = append(steps, s.rotation(random, old)...)
				if random.IntN(3) == 0 {
					continue
				}
				for len(steps) > 0 {
					if random.IntN(12) == 0 {
						s.follow()
					}
					s.meanwhile()
					s.run(time.Millisecond)
				}
				// These are the pauses after which the reader closes a file, or gives it up.
				for range 3 {
					s.run(time.Millisecond)
					time.Sleep([]time.Duration{0, grace, settle, linger, forgetAfter}[random.IntN(5)])
				}
			}
			for len(steps) > 0 {
				step()
			}
			s.gets(strings.Join(want, " "))
		})
	}
}
