package textfile

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// FuzzBlocks demands that neither the rows nor those set aside depend on where delimited text is
// cut into blocks, and that no text brings the reading down when it comes piece by piece.
func FuzzBlocks(f *testing.F) {
	for _, seed := range []string{"1,\"a\n2,b\"\r\n3\n\nNote: x\n", "1\t\"a\t\n2\tb\"\t\nTotal\t3", "\x00\x001,\xe9\x00\x00\"2\",\"\"\n"} {
		f.Add(seed, uint8(3), uint8(0))
	}
	f.Add("{\"n\":[1,{\"a\":\"\\\n{\"n\":2}", uint8(3), uint8(3))
	f.Add("0\rNote: x\n", uint8(3), uint8(0))
	f.Fuzz(checkBlocks)
}

func TestBlocksOfUntidyText(t *testing.T) {
	tokens := []string{"1", "a", "é", ",", "\t", ";", "\n", "\n", "\r\n", "\"", "\"", "\\", " ", "\x00\x00", "\xe9", "#", "Total", "See: this", "n", "s", "2,b\n", "2\tb\tc\n", "{", "}", "\"n\":"}
	random := rand.New(rand.NewPCG(1, 1))
	for range 1000 {
		var text strings.Builder
		for range random.IntN(20) {
			text.WriteString(tokens[random.IntN(len(tokens))])
		}
		checkBlocks(t, text.String(), uint8(1+random.IntN(20)), uint8(random.IntN(5)))
	}
}

func checkBlocks(t *testing.T, rest string, size, kind uint8) {
	heads := []string{"n,s\n1,a\n", "n\ts\tt\n1\ta\tb\n", "Run 1\nn;s\n1;a\n", "{\"n\":1}\n", ""}
	head := heads[int(kind)%len(heads)]
	whole, cut, live := trial{tolerant: true}, trial{tolerant: true, batch: int(size)}, trial{tolerant: true}
	wholeErr, cutErr := whole.files(t, head+rest), cut.files(t, head+rest)
	// A line that several kinds of damage have hit may fall into other pieces.
	tangled := strings.Contains(strings.ReplaceAll(rest, "\r\n", ""), "\r") || (strings.Contains(rest, "\x00") && strings.Contains(rest, `"`))
	if strings.Contains(head, "s") && !tangled && ((wholeErr == nil) != (cutErr == nil) || (wholeErr == nil && (whole.table != cut.table || !slices.Equal(whole.bad, cut.bad)))) {
		t.Errorf("%q in blocks of %d\nwhole: %q %q %v\ncut: %q %q %v", head+rest, size, whole.table, whole.bad, wholeErr, cut.table, cut.bad, cutErr)
	}
	at := int(size) % (len(rest) + 1)
	_, _ = live.follow(t, head, rest[:at], rotate, rest[at:])
}
