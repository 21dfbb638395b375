package text

import (
	"bytes"
	"errors"
	"io"
	"testing"
)

// wholeLines is the least of a Syntax that a resumed stream needs.
type wholeLines struct{ Syntax }

func (wholeLines) Cut(data []byte, _ bool) int { return bytes.LastIndexByte(data, '\n') + 1 }
func (wholeLines) Newline() byte               { return '\n' }
func (wholeLines) End(byte) error              { return nil }

func TestWidenedBlocksAreWorkedOnWithinTheMemory(t *testing.T) {
	const block = 4 << 10
	content := bytes.Repeat([]byte("1,2,3\n"), 10_000)
	for memory, want := range map[int64]int{0: parallelism(), 100 * block: parallelism(), 4 * block: 1, 1: 1} {
		s, err := Resume(bytes.NewReader(content), Position{Line: 1}, wholeLines{}, Options{BlockBytes: 64})
		if err != nil {
			t.Fatal(err)
		}
		s.Widen(block, memory)
		var got []byte
		inWork, most := 0, 0
		for err == nil {
			err = s.Step(func(b Block) Task {
				inWork++
				most = max(most, inWork)
				return Task{Finish: func() error {
					got, inWork = append(got, b.Data...), inWork-1
					return nil
				}}
			})
		}
		if !errors.Is(err, io.EOF) || !bytes.Equal(got, content) || most != want {
			t.Errorf("memory %d: read %d of %d bytes, %d blocks at once in place of %d: %v", memory, len(got), len(content), most, want, err)
		}
	}
}
