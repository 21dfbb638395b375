package cc

import "time"

const (
	trendSamples = 16
	// Pathload's thresholds for a rising delay.
	trendPCT = 0.66
	trendPDT = 0.55
)

// delayTrend is the delay warning of the 2003 UDT paper. There the receiver
// tests its RTT samples and sends a warning. The sender has the same samples,
// so testing them here needs nothing from the peer.
type delayTrend struct {
	samples    [trendSamples]time.Duration // oldest first
	count      int
	quietUntil Time
}

// warns takes one SYN's sample and reports a rising trend, at most once in two round trips.
func (d *delayTrend) warns(now Time, rtt time.Duration) bool {
	if rtt == 0 {
		return false
	}
	copy(d.samples[:], d.samples[1:])
	d.samples[trendSamples-1] = rtt
	if d.count = min(d.count+1, trendSamples); d.count < trendSamples || now < d.quietUntil || !d.rising() {
		return false
	}
	// The samples that drew one warning must not draw the next.
	d.count, d.quietUntil = 0, now.Add(2*rtt)
	return true
}

// rising applies the pairwise comparison test (most steps go up) and the
// pairwise difference test (most of the movement is net rise).
func (d *delayTrend) rising() bool {
	var ups, travel float64
	for i := 1; i < trendSamples; i++ {
		step := d.samples[i] - d.samples[i-1]
		if step > 0 {
			ups++
		}
		travel += float64(step.Abs())
	}
	rise := float64(d.samples[trendSamples-1] - d.samples[0])
	return ups > trendPCT*(trendSamples-1) && rise > trendPDT*travel
}
