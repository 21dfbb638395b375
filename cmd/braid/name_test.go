package main

import (
	"strings"
	"testing"
)

func TestSourcesOfOneFileNameKeepTheirOrder(t *testing.T) {
	northFirst := sourceName("north/log.csv") < sourceName("south/log.csv")
	for range 50 {
		north, south := sourceName("north/log.csv"), sourceName("south/log.csv")
		if north < south != northFirst || north == sourceName("north/log.csv") {
			t.Fatalf("the names are %s and %s", north, south)
		}
	}
	if name := sourceName("plant/logs/**/*.csv"); !strings.HasPrefix(name, "logs.") {
		t.Errorf("a pattern's source is called %s", name)
	}
}
