package main

import (
	"testing"

	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/luart"
)

func TestAChangeOfBinaryKeepsTheFleetAndPublishesNothing(t *testing.T) {
	typed := luart.Config{File: "app.lua", Join: "token"}
	if c := launchedConfig(typed, node.Launch{}); c.File != "app.lua" || c.Join != "token" {
		t.Errorf("the first start has %+v", c)
	}
	resumed := node.Launch{Fleet: "id", Port: 7370}
	if c := launchedConfig(typed, resumed); c.File != "" || c.Join != "" || c.Fleet != "id" {
		t.Errorf("the next has %+v", c)
	}
	typed.Watch = true
	if c := launchedConfig(typed, resumed); c.File != "app.lua" {
		t.Errorf("with --watch it has %+v", c)
	}
}
