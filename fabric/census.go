package fabric

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/braid-fabric/braid/internal/text/suggest"
)

// groupByJob groups sinks that divide rows in the same way. Two jobs that do so
// fall together, which does no harm: a source sends them the same rows.
func groupByJob(sinks []*candidate) (groups [][]*candidate) {
	sinks = slices.SortedFunc(slices.Values(sinks), func(a, b *candidate) int {
		return cmp.Or(strings.Compare(a.division(), b.division()),
			cmp.Compare(a.want.Partition, b.want.Partition), strings.Compare(a.member.Name, b.member.Name))
	})
	for i, c := range sinks {
		if i == 0 || c.division() != sinks[i-1].division() {
			groups = append(groups, nil)
		}
		groups[len(groups)-1] = append(groups[len(groups)-1], c)
	}
	return groups
}

// division says how a sink's job divides rows.
func (c *candidate) division() string {
	if c.want.Partitions <= 1 {
		return "all rows"
	}
	return fmt.Sprintf("%d partitions by %s", c.want.Partitions, suggest.Printable(strings.ToLower(strings.Join(c.want.Keys, ","))))
}

// claims returns the sinks of each partition of a group.
func claims(group []*candidate) [][]*candidate {
	byPartition := make([][]*candidate, max(group[0].want.Partitions, 1))
	for _, c := range group {
		byPartition[c.want.Partition] = append(byPartition[c.want.Partition], c)
	}
	return byPartition
}

// A jobCount says how many jobs have all their partitions, and how many have any.
type jobCount struct{ whole, begun int }

func census(sinks []*candidate) (count jobCount) {
	byLength := func(a, b []*candidate) int { return len(a) - len(b) }
	for _, group := range groupByJob(sinks) {
		byPartition := claims(group)
		count.whole += len(slices.MinFunc(byPartition, byLength))
		count.begun += len(slices.MaxFunc(byPartition, byLength))
	}
	return count
}

// missing says what the sinks lack to make up so many jobs.
func missing(sinks []*candidate, jobs int) string {
	for _, group := range groupByJob(sinks) {
		var lacking []string
		begun := census(group).begun
		for i, claim := range claims(group) {
			if len(claim) < begun {
				lacking = append(lacking, strconv.Itoa(i)+"/"+strconv.Itoa(group[0].want.Partitions))
			}
		}
		if len(lacking) > 0 {
			return "the sink of partition " + list(lacking)
		}
	}
	return shortfall("sink", jobs, census(sinks).whole, sinks)
}

// surplus explains why the sinks make up more than so many jobs.
func surplus(sinks []*candidate, jobs int) error {
	groups := groupByJob(sinks)
	advice := fmt.Sprintf("if they are separate jobs, give each source `sinks %d`", census(sinks).begun)
	var divisions []string
	for _, group := range groups {
		divisions = append(divisions, fmt.Sprintf("%s for %s", group[0].division(), list(group)))
		for _, claim := range claims(group) {
			if len(claim) > jobs && claim[0].want.Partitions > 1 {
				return fmt.Errorf("%w: a partition is doubled, by %s; give each sink its own `partition` or, %s", ErrSurplus, list(claim), advice)
			}
		}
	}
	if len(groups) > 1 {
		return fmt.Errorf("%w: the sinks divide rows in different ways (%s); make them agree or, %s", ErrSurplus, strings.Join(divisions, "; "), advice)
	}
	return fmt.Errorf("%w: %d sinks want it (%s) and the source feeds %d; %s", ErrSurplus, len(sinks), list(groups[0]), jobs, advice)
}
