package node_test

import (
	"context"
	"fmt"
	"log"

	"github.com/braid-fabric/braid/node"
)

func Example() {
	ctx := context.Background()
	sink, err := node.Open(ctx, node.Config{Name: "sink"})
	if err != nil {
		log.Fatal(err)
	}
	defer sink.Close()
	if err := sink.Want(node.Want{ID: "job-1", Stream: "weather", Sources: 3}); err != nil {
		log.Fatal(err)
	}

	members, err := node.Observe(ctx, node.Config{Seeds: []string{sink.Addr()}})
	if err != nil {
		log.Fatal(err)
	}
	for _, m := range members {
		fmt.Println(m.Name, "is", m.State, "and wants", m.Wants[0].Stream)
	}
	// Output: sink is alive and wants weather
}
