//go:build !unix

package chaos

// There is no signal that pauses a process here, so that fault does nothing.
func (*process) pause()  {}
func (*process) resume() {}
