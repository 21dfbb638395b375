package textfile

import (
	"slices"
	"sync"

	"go.uber.org/zap"

	"github.com/braid-fabric/braid/connector/file/internal/text"
)

// mostNoted is for how many files a kind of note is given. A folder may have thousands that are alike.
const mostNoted = 3

// A notebook warns of each kind of thing once for a file, however often that is read.
type notebook struct {
	logger *zap.Logger
	mu     sync.Mutex
	files  map[string][]string // by the kind of note
}

func (n *notebook) add(file string, notes ...text.Note) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, note := range notes {
		told := n.files[note.Kind]
		if len(told) > mostNoted || slices.Contains(told, file) {
			continue
		}
		if n.files == nil {
			n.files = map[string][]string{}
		}
		if n.files[note.Kind] = append(told, file); len(told) == mostNoted {
			note.Text += " (this is not said again of further files)"
		}
		n.logger.Warn(file + ": " + note.Text)
	}
}
