package join

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// partsEach is the least work for which waking another core pays.
const partsEach = 4

// share calls work for each part of some rows, and returns when all are done.
// Helpers take parts as they find a free core, and the caller does the rest.
func (j *job) share(rows, part int, work func(from, to int)) {
	var taken atomic.Int64
	run := func() {
		for {
			from := int(taken.Add(1)-1) * part
			if from >= rows {
				return
			}
			work(from, min(from+part, rows))
		}
	}
	var helpers sync.WaitGroup
	defer helpers.Wait()
	for range min(runtime.GOMAXPROCS(0), rows/part/partsEach) - 1 {
		helpers.Go(func() {
			defer j.rescue("the operator")
			run()
		})
	}
	run()
}
