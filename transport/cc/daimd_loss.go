package cc

import "math"

const (
	// Loss counts as congestion above lossMargin times the background, plus strayLoss.
	lossMargin, strayLoss = 1.4, 0.001
	// The background is a mean over at least lossMemory packets. Above usualLoss it rises
	// only in steps and on good evidence, or flows that overfill a link would learn to ignore it.
	lossMemory, usualLoss, backgroundStep, maxBackground = 1000, 0.007, 0.005, 0.2
	// A run of deliveries in which the background predicts so many losses disproves it.
	missingLosses = 15
)

// A lossEstimator tells loss that the rate causes from the background, which the
// path has at any rate. The background is learned in trials: the packets from a
// decrease to the next probe, which are sent below the capacity.
type lossEstimator struct {
	background float64
	weight     float64 // how many packets it rests on
	clean      float64 // packets delivered since the last loss
	lastLost   Seq

	// The trial began at trialFrom. It ended at trialTo, or goes on if that is zero.
	trialFrom, trialTo Time
	trial, recent      lossCount
	// excess is the loss beyond the background since the trial began, and
	// cost what the congestion before the trial lost.
	excess, cost float64
}

type lossCount struct{ lost, delivered float64 }

func (l *lossEstimator) inTrial(sentAt Time) bool {
	return sentAt > l.trialFrom && (l.trialTo == 0 || sentAt < l.trialTo)
}

func (l *lossEstimator) beginTrial(now Time) {
	l.trialFrom, l.trialTo, l.trial = now, 0, lossCount{}
	l.cost, l.excess = l.excess, 0
}

func (l *lossEstimator) endTrial(now Time) { l.trialTo = now }

func (l *lossEstimator) addDelivered(packets Packets, sentAt Time) {
	l.recent.delivered += float64(packets)
	if l.inTrial(sentAt) {
		l.trial.delivered += float64(packets)
	}
	if l.clean += float64(packets); l.clean*l.background > missingLosses {
		l.background /= 4
	}
}

// addLost reports whether the loss begins a new run. The rest of a run
// is no further evidence: a fade is one event, however long it lasts.
func (l *lossEstimator) addLost(loss Loss) bool {
	packets, begins := float64(loss.Last-loss.First+1), loss.First != l.lastLost+1
	l.clean, l.lastLost = 0, loss.Last
	if loss.SentAt <= l.trialFrom {
		l.cost += packets
	} else if begins {
		l.recent.lost += packets
		if l.inTrial(loss.SentAt) {
			l.trial.lost++
		}
	}
	return begins
}

// learn moves the trial so far into the background.
func (l *lossEstimator) learn(trusted bool) {
	packets, most := l.trial.lost+l.trial.delivered, max(l.background, usualLoss)
	if trusted {
		most = min(lossMargin*l.background+backgroundStep, maxBackground)
	}
	l.background = min((l.background*l.weight+l.trial.lost)/(l.weight+packets+1), most)
	l.weight, l.trial = min(l.weight+packets, lossMemory), lossCount{}
}

// congested sums the loss beyond the background and the given share, and reports when chance
// cannot explain the sum (a CUSUM test). It takes three calls, so one burst is never enough.
func (l *lossEstimator) congested(allowed float64) bool {
	// The noise in the sum grows with the root of the background: the
	// bound is 5 packets on a clean path, and 11 at a loss of 2%.
	const leastBound, noise, mostAtOnce = 3, 55, 0.45
	bound := leastBound + noise*math.Sqrt(l.background+strayLoss)
	expected := (lossMargin*l.background + strayLoss + allowed) * (l.recent.lost + l.recent.delivered)
	l.excess, l.recent = max(l.excess+min(l.recent.lost-expected, mostAtOnce*bound), 0), lossCount{}
	return l.excess > bound
}
