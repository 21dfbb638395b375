//go:build race

package arrowipc

// poison wipes a released buffer, so that tests notice whoever still reads it.
func poison(b []byte) { clear(b) }
