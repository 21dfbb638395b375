package groupsim

import "math"

// work runs the operator and the manager, returns credit and lets the sources write.
func (s *Sink) work() {
	var inputs []*Source
	for _, src := range s.Sources {
		switch {
		case src.gone || src.Paused:
		case src.Density > 0 && !src.Apart:
			inputs = append(inputs, src)
		default:
			src.taken += src.Backlog()
		}
	}
	s.operate(inputs)
	if s.Now() >= s.due {
		s.manage()
	}
	for _, src := range s.Sources {
		if !src.gone {
			src.PeakBacklog = max(src.PeakBacklog, src.Backlog())
			src.returnCredit()
			src.obey()
			src.write()
		}
	}
}

// operate moves through the key space as far as every input has data, as a merge does.
func (s *Sink) operate(inputs []*Source) {
	budget := s.OperatorRate.BytesIn(step)
	for len(inputs) > 0 && budget >= 1 {
		keys, density := math.Inf(1), 0.0
		for _, in := range inputs {
			if in.held < 1 {
				if in.Backlog() == 0 {
					return
				}
				in.taken += s.config.Frame
				in.held += float64(s.config.Frame)
			}
			keys, density = min(keys, in.held/in.Density), density+in.Density
		}
		keys = min(keys, budget/density)
		budget -= keys * density
		for _, in := range inputs {
			in.held -= keys * in.Density
		}
	}
}

// Backlog returns the bytes of whole frames that wait for the operator.
func (src *Source) Backlog() int64 {
	var received int64
	for _, flow := range src.flows {
		received += flow.Receiver.Received()
	}
	return received - received%src.sink.config.Frame - src.taken
}

// Drained returns the bytes that the operator has taken.
func (src *Source) Drained() int64 { return src.taken }

func (src *Source) returnCredit() {
	s := src.sink
	if s.config.Group.Memory == 0 {
		return
	}
	upTo := src.taken + max(src.Member.Grant().Credit, s.config.Frame)
	if upTo-src.promised >= s.config.Frame/4 {
		src.promised = upTo
		s.At(s.Now()+src.RTT/2, func() { src.allowed = upTo })
	}
}

// write gives the connections equal parts of the data that exists and that the credit covers.
func (src *Source) write() {
	var sent int64
	for _, flow := range src.flows {
		sent += flow.Sender.Stats().BytesSent
	}
	// Keeping only a little ahead of the wire lets a change in Supply show at once.
	ahead := max(src.sink.config.Link.Rate.BytesIn(2*step)/float64(len(src.sink.Sources)/4+1), 64<<10)
	src.made = min(src.made+src.Supply.BytesIn(step), float64(sent)+ahead)
	if part := (min(int64(src.made), src.allowed) - src.written) / int64(len(src.flows)); part > 0 {
		for _, flow := range src.flows {
			flow.Sender.Send(part)
			src.written += part
		}
	}
}
