package main

import (
	"io"
	"os"
	"path/filepath"

	"github.com/luat-go/luat-go/internal/fault"
)

// outputPath follows a link, and refuses a path at which a file cannot lie, or would replace one that recognize refuses.
func outputPath(given string, recognize func(io.Reader) error) (string, error) {
	path, err := filepath.EvalSymlinks(given)
	if err != nil {
		if folder, err := os.Stat(filepath.Dir(given)); err != nil || !folder.IsDir() || given == "" {
			return "", fault.Inputf("cannot write %q: its folder does not exist", given)
		}
		return given, nil
	}
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() {
		return "", fault.Inputf("%s is not a plain file; name a file to write", given)
	}
	file, err := os.Open(path)
	if err != nil {
		return "", fault.Input(err)
	}
	defer file.Close()
	if err := recognize(file); err != nil && info.Size() > 0 {
		return "", fault.Inputf("will not replace %s: %w", given, err)
	}
	return path, nil
}
