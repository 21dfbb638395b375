//go:build !linux

package file

import (
	"os"
	"time"
)

const canPoll = false

func isReadable(*os.File, time.Duration) bool { return true }
