package main

import (
	"context"
	"os"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

func TestASignalThatArrivesTwiceLetsTheJobFinishItsFiles(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithCancelCause(t.Context())
		signals, ended := make(chan os.Signal, 2), make(chan bool, 1)
		go func() { ended <- new(app).watchSignals(signals, nil, cancel) }()
		signals <- syscall.SIGTERM
		time.Sleep(10 * time.Millisecond)
		signals <- syscall.SIGTERM
		if time.Sleep(time.Second); ctx.Err() == nil || len(ended) > 0 {
			t.Fatalf("the job's context has %v, and the process has ended: %t", ctx.Err(), len(ended) > 0)
		}
		if signals <- syscall.SIGTERM; !<-ended {
			t.Error("a later signal did not end the process")
		}
	})
}
