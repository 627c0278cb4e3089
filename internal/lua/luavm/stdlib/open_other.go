//go:build !linux

package stdlib

import (
	"context"
	"os"
)

// openPath may wait in the kernel. A call that is abandoned there closes the file when it wakes.
func openPath(_ context.Context, system OS, path string, flags int) (f *os.File, awaitsWriter bool, err error) {
	f, err = system.OpenFile(path, flags, 0o666)
	return f, false, err
}

func awaitWriter(*os.File) {}
