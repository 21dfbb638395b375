package flow

import (
	"fmt"
	"strings"
)

// Blame makes sure that the error of an input names it.
func Blame(input string, err error) error {
	if strings.Contains(err.Error(), input) {
		return err
	}
	return fmt.Errorf("%s: %w", input, err)
}
