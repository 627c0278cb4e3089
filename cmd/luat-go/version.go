package main

import (
	"github.com/luat-go/luat-go/internal/release/upgrade/executable"
	"github.com/luat-go/luat-go/internal/storage/store"
)

// version is set by the linker in a packaged build.
var version string

// stamp is what `upgrade` reads from this program's file, so it must be initialised without running any code.
var stamp = executable.Stamp{Magic: [2]uint64{executable.Magic1, executable.Magic2}, Version: &version, Store: store.Format}
