package luaspec

import (
	"flag"
	"testing"
)

// Host returns the *testing.T that testing/synctest demands, for a program that is not a Go test.
// Call it once. It takes over flag.CommandLine, which the program must not use.
func Host() *testing.T {
	// Once parsed, the flags keep the testing package away from the program's arguments.
	testing.Init()
	_ = flag.CommandLine.Parse(nil) // nothing to reject
	hosts := make(chan *testing.T)
	matchAll := func(_, _ string) (bool, error) { return true, nil }
	// The test never ends, so Main neither prints nor exits.
	go testing.Main(matchAll, []testing.InternalTest{{Name: "specs", F: func(t *testing.T) {
		hosts <- t
		select {}
	}}}, nil, nil)
	return <-hosts
}
