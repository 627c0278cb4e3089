// Package spec holds the end-to-end specs. Each runs the real binary, as a user would.
package spec

import (
	"flag"
	"fmt"
	"os"
	"runtime"
	"strconv"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

func TestMain(m *testing.M) {
	// Specs mostly wait, so by default more run at once than there are cores.
	err := flag.Set("test.parallel", strconv.Itoa(4*runtime.GOMAXPROCS(0)))
	var remove func()
	if err == nil {
		remove, err = rig.Build()
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	defer remove()
	m.Run()
}
