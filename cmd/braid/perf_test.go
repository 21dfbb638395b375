package main

import (
	"testing"

	"github.com/braid-fabric/braid/fabric"
)

// The check opens no socket, so nothing leaves loopback even if it is wrong.
func TestPerfNeedsAKeyBeyondLoopback(t *testing.T) {
	for addr, beyond := range map[string]bool{
		"127.0.0.1:0": false, "[::1]:7471": false,
		":0": true, "0.0.0.0:0": true, "[::]:0": true, "192.0.2.1:7471": true,
	} {
		if _, err := resolvePerfAddress(addr, fabric.Config{}); isUsage(err) != beyond || !beyond && err != nil {
			t.Errorf("%s without a key: %v", addr, err)
		}
		for _, config := range []fabric.Config{{Insecure: true}, {Keys: []fabric.Key{fabric.NewKey()}}} {
			if _, err := resolvePerfAddress(addr, config); err != nil {
				t.Errorf("%s with a key or --insecure: %v", addr, err)
			}
		}
	}
}
