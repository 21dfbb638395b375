package harness

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// These read Linux's /proc, and fail elsewhere or once the child has ended.

// RunningCPU returns the time for which the child's threads have run so far.
func (p *Process) RunningCPU() (time.Duration, error) {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", p.PID()))
	var total time.Duration
	for _, path := range threads {
		var ns int64
		if text, err := os.ReadFile(path); err == nil {
			_, _ = fmt.Sscan(string(text), &ns)
		}
		total += time.Duration(ns)
	}
	if total == 0 {
		return 0, fmt.Errorf("/proc has no scheduler statistics for process %d", p.PID())
	}
	return total, nil
}

// PeakMemory returns the most bytes that the child has had resident.
func (p *Process) PeakMemory() (int64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.PID()))
	if err != nil {
		return 0, err
	}
	_, figure, _ := strings.Cut(string(status), "VmHWM:")
	var kib int64
	_, err = fmt.Sscan(figure, &kib)
	return kib << 10, err
}

// WatchPeak waits for the child, and returns its greatest resident size in MiB, or
// zero if that cannot be told. The figure that wait4 gives would include this process's own.
func (p *Process) WatchPeak() (mib float64) {
	ticker := time.NewTicker(5 * time.Millisecond)
	defer ticker.Stop()
	for {
		select {
		case <-p.Done():
			return mib
		case <-ticker.C:
			if peak, err := p.PeakMemory(); err == nil {
				mib = float64(peak) / (1 << 20)
			}
		}
	}
}

// KernelBacklog returns the bytes that wait to be read in the sockets of
// the child's network namespace, or zero if that cannot be told.
func (p *Process) KernelBacklog() int64 {
	var total int64
	for _, table := range []string{"tcp", "tcp6", "udp", "udp6"} {
		text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/net/%s", p.PID(), table))
		for line := range strings.Lines(string(text)) {
			if fields := strings.Fields(line); len(fields) > 4 {
				_, queued, _ := strings.Cut(fields[4], ":")
				bytes, _ := strconv.ParseInt(queued, 16, 64)
				total += bytes
			}
		}
	}
	return total
}
