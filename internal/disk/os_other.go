//go:build !linux && !darwin && !windows

package disk

import "errors"

func renameExclusive(string, string) error { return errors.ErrUnsupported }

func free(string) (uint64, error) { return 0, errors.ErrUnsupported }
