package stream

// notes are the ordered frames that never make the source wait. While there is no
// credit, the latest of each kind is kept for later.
type notes struct {
	mark *frame
	// barrier is how many rows of the input the stream stands for, and told how many the sink has been told of.
	barrier, told int64
	// Only the first idle note is sent. Others would double the packets of a slow feed.
	idle, toldIdle bool
}

// next returns the frame that is due, or nil.
func (n *notes) next() (f *frame) {
	switch {
	case n.mark != nil:
		f, n.mark = n.mark, nil
	case n.barrier > n.told:
		f, n.told = &frame{header: header{kind: kindBarrier, value: n.barrier - n.told}}, n.barrier
	case n.idle && !n.toldIdle:
		f, n.toldIdle = &frame{header: header{kind: kindIdle}}, true
	}
	return f
}
