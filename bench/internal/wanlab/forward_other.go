//go:build !linux

package wanlab

import (
	"errors"
	"os"
)

func openTUN(string) (*os.File, int, error) { return nil, 0, errors.ErrUnsupported }

func (l *Lab) forward() { close(l.stopped) }
