package main

import (
	"testing"

	"github.com/luat-go/luat-go/luart"
)

// The rules run as they do in the service: in the sandbox, and under the same turn limit.
func TestTheRules(t *testing.T) {
	node, err := luart.Start(t.Context(), rulesConfig("rules/app.lua"))
	if err != nil {
		t.Fatal(err)
	}
	defer node.Close()
	if status := node.Status(); status.State != "running" {
		t.Fatal(status.Error)
	}
	for o, want := range map[order]quote{
		{"coffee", 1, 650}:   {650, "list"},
		{"coffee", 9, 5850}:  {5850, "list"},
		{"coffee", 10, 6500}: {5850, "bulk"},
	} {
		if got, err := (shop{node}).price(t.Context(), o); got != want || err != nil {
			t.Errorf("%+v: got %+v, %v; want %+v", o, got, err, want)
		}
	}
}
