package cc

import (
	"errors"
	"fmt"
	"strings"
)

var (
	// ErrUnknown means that no controller has the name given to [Named].
	ErrUnknown = errors.New("unknown congestion controller")
	// ErrNeedsRate means that "blast" was chosen without a rate.
	ErrNeedsRate = errors.New("the blast controller needs a rate above zero")
)

type builtin struct {
	name    string
	factory Factory
}

func builtins(rate Rate) []builtin {
	return []builtin{
		{"daimd", DAIMD},
		{"udt", func() Controller { return &udt{} }},
		{"udt-delay", func() Controller { return &udt{trend: &delayTrend{}} }},
		{"blast", func() Controller { return blast{rate} }},
		{"reno", func() Controller { return &tcp{law: reno{}} }},
		{"scalable", func() Controller { return &tcp{law: scalable{}} }},
		{"highspeed", func() Controller { return &tcp{law: highspeed{}} }},
		{"bic", func() Controller { return &tcp{law: &bic{}} }},
		{"cubic", func() Controller { return &tcp{law: &cubic{}} }},
		{"westwood", func() Controller { return &tcp{law: &westwood{}} }},
		{"vegas", func() Controller { return &tcp{law: vegas{}} }},
		{"fast", func() Controller { return &tcp{law: fastTCP{}} }},
		{"ltcp", func() Controller { return &tcp{law: ltcp{}} }},
		{"plut", func() Controller { return &plut{rate: rate} }},
	}
}

// Names lists the built-in controllers, the default first.
func Names() []string {
	var names []string
	for _, b := range builtins(0) {
		names = append(names, b.name)
	}
	return names
}

// Named returns the built-in controller of that name, in any letter case.
// "blast" sends at rate, and "plut" starts there unless it is zero. The others
// ignore it.
func Named(name string, rate Rate) (Factory, error) {
	for _, b := range builtins(rate) {
		if !strings.EqualFold(b.name, name) {
			continue
		}
		if b.name == "blast" && !(rate > 0) {
			return nil, ErrNeedsRate
		}
		return b.factory, nil
	}
	return nil, fmt.Errorf("%w %q: choose one of %s", ErrUnknown, name, strings.Join(Names(), ", "))
}
