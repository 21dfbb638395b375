package node

import (
	"fmt"
	"net/netip"
	"strings"
	"sync"

	"go.uber.org/zap"
)

// A gossipLog routes memberlist's log to zap. Its errors are routine where jobs
// come and go, so all is at debug level but the first stranger turned away.
type gossipLog struct {
	logger *zap.Logger
	// refuted is called when the node has denied its own failure. Without UDP, only an exchange spreads that.
	refuted func()

	mu       sync.Mutex
	stranger netip.Addr
}

func (l *gossipLog) Write(line []byte) (int, error) {
	text := strings.TrimSpace(string(line))
	if _, after, ok := strings.Cut(text, "memberlist: "); ok {
		text = after
	}
	l.logger.Debug("memberlist", zap.String("says", text))
	if strings.HasPrefix(text, "Refuting a ") {
		l.refuted()
	}
	if !strings.HasPrefix(text, "failed to receive: ") || !isKeyMismatch(text) {
		return len(line), nil
	}
	_, from, _ := strings.Cut(text, "from=")
	if addr, err := netip.ParseAddrPort(from); err == nil {
		l.mu.Lock()
		first := !l.stranger.IsValid()
		l.stranger = addr.Addr()
		l.mu.Unlock()
		if first {
			l.logger.Warn("turned away a node that does not have this cluster's key", zap.Stringer("from", addr.Addr()))
		}
	}
	return len(line), nil
}

// strangers describes the last node that was turned away, if any was.
func (l *gossipLog) strangers() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.stranger.IsValid() {
		return nil
	}
	return fmt.Errorf("a node at %s was turned away as its key differs; give every node the same `key-file`", l.stranger)
}

// isKeyMismatch recognises memberlist's complaints, which have no error values.
func isKeyMismatch(text string) bool {
	return strings.Contains(text, "could decrypt") || strings.Contains(text, "encrypted")
}
