package text

import (
	"io"
	"strings"
	"testing"
	"testing/synctest"
)

// A pump that runs ahead of a chunk's return makes one more than there is room to keep.
func TestFeedEndsWithMoreChunksThanItKeeps(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := NewFeed(t.Context(), t.Context(), strings.NewReader("rows"))
		synctest.Wait()
		for range cap(f.spare) {
			f.spare <- make([]byte, feedChunk)
		}
		if got, err := io.ReadAll(f); string(got) != "rows" || err != nil {
			t.Errorf("got %q, %v", got, err)
		}
	})
}
