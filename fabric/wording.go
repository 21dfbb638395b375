package fabric

import (
	"fmt"
	"slices"
	"strings"

	"github.com/braid-fabric/braid/internal/text/suggest"
)

// maxListed keeps a message about hundreds of peers readable.
const maxListed = 8

func list[T any](items []T) string {
	var words []string
	for _, item := range items[:min(len(items), maxListed)] {
		words = append(words, fmt.Sprint(item))
	}
	if len(items) > maxListed {
		words = append(words, fmt.Sprintf("and %d more", len(items)-maxListed))
	}
	return strings.Join(words, ", ")
}

// shortfall describes the peers that are lacking, as in "2 of 3 sources (have ewr)".
func shortfall[T any](noun string, want, have int, present []T) string {
	switch {
	case want == 1:
		return "a " + noun
	case have == 0:
		return fmt.Sprintf("%d %ss", want, noun)
	}
	return fmt.Sprintf("%d of %d %ss (have %s)", want-have, want, noun, list(present))
}

func offered(m Member) []string { return m.Offers }

func wanted(m Member) (streams []string) {
	for _, want := range m.Wants {
		streams = append(streams, want.Stream)
	}
	return streams
}

// otherStreams says what the members offer or want in place of a stream, since
// the likeliest reason for a missing peer is a misspelt name or a missing seed.
func (f *Fabric) otherStreams(stream, verb string, streamsOf func(Member) []string) string {
	var others []string
	members := f.Members()
	for _, m := range members {
		others = append(others, streamsOf(m)...)
	}
	slices.Sort(others)
	others = slices.DeleteFunc(slices.Compact(others), func(other string) bool { return other == stream })
	if near := suggest.Nearest(stream, others); len(near) > 0 {
		return fmt.Sprintf("other nodes %s %s: is a name misspelt?", verb, list(near))
	}
	if f.config.portless() {
		return "check that `to` names each peer, or raise `timeout`"
	}
	if len(members) == 1 && len(f.config.Seeds) == 0 {
		return fmt.Sprintf("no other node is here: start them with `seed %s`, or raise `timeout`", f.Addr())
	}
	return "start what is missing, or raise `timeout`"
}
