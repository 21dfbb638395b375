//go:build !unix

package chaos

// These faults need Unix, and do nothing here.

func (*process) pause()                   {}
func (*process) resume()                  {}
func withFullDisk(argv []string) []string { return argv }
