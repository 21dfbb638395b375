package fabric

import (
	"testing"
)

// dialler opens a node that has no port, and dials others.
func (c *cluster) dialler(config Config, to ...*Fabric) *Fabric {
	c.Helper()
	config.Seeds = []string{}
	for _, f := range to {
		config.To = append(config.To, f.Addr())
	}
	return c.open(config)
}

func TestASourceDialsItsSinkWithoutGossip(t *testing.T) {
	c := newCluster(t)
	sink, rows := c.node("sink"), makeRows("a", 20_000)
	source := c.dialler(Config{Name: "a"}, sink)
	sent := c.publish(source, c.file(rows))
	c.until("the source is told that nobody wants it yet", func() bool {
		err := source.trouble("x", "want")
		return err != nil && err.Error() == "sink at "+sink.Addr()+" does not want it"
	})
	var got []row
	c.must(c.collect(sink, &got)())
	c.must(sent())
	c.same(got, rows)
	if len(sink.Members()) != 1 || len(source.Members()) != 1 || source.endpoint != nil {
		t.Errorf("the sink knows %v, and the source %v", sink.Members(), source.Members())
	}
}
