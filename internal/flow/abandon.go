package flow

import "context"

// Abandoning returns a context for one call of Next that is Abandoned when parent ends,
// so that an operator then ends at once and does not give up its rows.
func Abandoning(parent context.Context) (_ context.Context, done func()) {
	ctx, cancel := context.WithCancelCause(context.WithoutCancel(parent))
	if parent.Err() != nil {
		cancel(errReleased)
	}
	stop := context.AfterFunc(parent, func() { cancel(errReleased) })
	return ctx, func() {
		stop()
		cancel(nil)
	}
}
