package sim

import "github.com/braid-fabric/braid/transport/internal/core"

// The core_*_test.go files test the protocol core through the simulator, and reach it here.

func (e *End) Core() *core.Conn { return e.core() }

func MessageMode(cfg FlowConfig) FlowConfig {
	cfg.messages = true
	return cfg
}

func InMessageMode(cfg FlowConfig) bool { return cfg.messages }
