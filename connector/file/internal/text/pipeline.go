package text

import "runtime"

const mostParallel = 4

func parallelism() int { return min(runtime.GOMAXPROCS(0), mostParallel) }

// A Task is the work on one block.
type Task struct {
	// Work, if not nil, runs beside that of other blocks.
	Work func()
	// Finish follows it on the reader's goroutine, in the order of the blocks.
	Finish func() error
}

// A pipeline reads a block while earlier ones are worked on. Each Work has a
// goroutine that waits for nothing, so a pipeline may be dropped at any time.
type pipeline struct {
	blocks  *blocks
	most    int // blocks to work on at once, though never fewer than one
	begin   func(Block) Task
	running []running
}

type running struct {
	finish func() error
	done   chan any // gives what Work panicked with, or nil
}

// step finishes one block's task, or returns why there are no more blocks.
func (p *pipeline) step() error {
	if len(p.running) == 0 {
		block, err := p.blocks.next()
		if err != nil {
			return err
		}
		p.start(block)
	}
	for len(p.running) < p.most {
		block, ok := p.blocks.ready()
		if !ok {
			break
		}
		p.start(block)
	}
	oldest := p.running[0]
	p.running[0], p.running = running{}, p.running[1:]
	if cause := <-oldest.done; cause != nil {
		panic(cause)
	}
	return oldest.finish()
}

func (p *pipeline) start(block Block) {
	task, done := p.begin(block), make(chan any, 1)
	p.running = append(p.running, running{task.Finish, done})
	if task.Work == nil {
		close(done)
		return
	}
	go func() {
		defer func() { done <- recover() }()
		task.Work()
	}()
}
