// Package disktest is a strict file system in memory, for crash tests. It keeps apart what
// programs see and what would survive a power cut, and promises no more than POSIX does:
// syncing a file does not make its name durable, and unsynced changes survive in any combination.
//
// It starts no goroutines and never waits, so it works inside testing/synctest.
package disktest

import (
	"math/rand/v2"
	"slices"
	"sync"
)

// A Disk is the storage of one machine. It starts with an empty root folder, which is also
// where relative paths start.
type Disk struct {
	mu        sync.Mutex
	random    *rand.Rand
	root      *inode
	unsynced  []nameChange
	sequence  int // Of the last nameChange.
	boots     int
	starts    int
	processes []*Process
	capacity  int64
	stats     Stats
}

// Stats count what a disk has been asked to do.
type Stats struct {
	// Writes counts the calls that changed a file or a folder, and Syncs those of Sync and SyncDir.
	Writes, Syncs           int64
	BytesWritten, BytesRead int64
	// Used is the size of all files now, and Open the number of open ones.
	Used, Open int64
}

// New returns a disk without a limit, whose faults follow from the seed.
func New(seed uint64) *Disk {
	root := newFolder(0o777)
	root.references = 1
	return &Disk{random: rand.New(rand.NewPCG(seed, 0)), root: root}
}

// SetCapacity limits the size of all files together. A write past it is cut short
// and fails with syscall.ENOSPC. Zero is no limit.
func (d *Disk) SetCapacity(bytes int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.capacity = bytes
}

// Stats returns the counts so far.
func (d *Disk) Stats() Stats {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.stats
}

// CutPower kills every process, and loses or tears what was not synced. New processes may start at once.
func (d *Disk) CutPower() {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, p := range slices.Clone(d.processes) {
		p.kill()
	}
	survives := d.luck()
	for _, change := range d.unsynced {
		if survives() {
			change.persist()
		}
	}
	d.unsynced, d.stats.Used = nil, 0
	d.boots++
	d.reboot(d.root)
}

// luck returns a coin. Faults hide at the extremes, so it often has only one side.
func (d *Disk) luck() func() bool {
	chance := []float64{0, 0, 0.5, 0.5, 0.9, 1}[d.random.IntN(6)]
	return func() bool { return d.random.Float64() < chance }
}

// reboot makes an inode, and all below it, what the medium holds.
func (d *Disk) reboot(n *inode) {
	if n.boot == d.boots {
		n.references++
		return
	}
	n.boot, n.references = d.boots, 1
	if !n.mode.IsDir() {
		d.tear(n)
		n.data = slices.Clone(n.durable)
		d.stats.Used += int64(len(n.data))
		return
	}
	clear(n.names)
	for _, name := range sortedKeys(n.durableNames) {
		if child := n.durableNames[name].inode; child != nil {
			n.names[name] = child
			d.reboot(child)
		}
	}
}

// release drops a name or a handle of an inode, whose space is free with the last.
func (d *Disk) release(n *inode) {
	if n.references--; n.references == 0 {
		d.stats.Used -= int64(len(n.data))
	}
}
