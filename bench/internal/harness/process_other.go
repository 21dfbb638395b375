//go:build !linux

package harness

import "os/exec"

func killTogether(*exec.Cmd) {}
