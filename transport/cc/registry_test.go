package cc

import (
	"errors"
	"math"
	"strings"
	"testing"
)

func TestNamedKnowsEveryName(t *testing.T) {
	for _, name := range Names() {
		if factory, err := Named(strings.ToUpper(name), Mbps); err != nil || factory() == nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestNamedListsTheChoicesForAnUnknownName(t *testing.T) {
	_, err := Named("bbr", 0)
	if !errors.Is(err, ErrUnknown) || !strings.Contains(err.Error(), `"bbr"`) || !strings.Contains(err.Error(), "daimd, udt") {
		t.Errorf("got %v", err)
	}
}

func TestNamedRefusesBlastWithoutARate(t *testing.T) {
	for _, rate := range []Rate{0, -1, Rate(math.NaN())} {
		if _, err := Named("blast", rate); !errors.Is(err, ErrNeedsRate) {
			t.Errorf("rate %v: got %v", float64(rate), err)
		}
	}
}
