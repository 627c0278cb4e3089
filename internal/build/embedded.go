package build

import (
	"bytes"
	"fmt"
	"io/fs"
	"os"
	"strings"
)

// checkEmbedded refuses an embed.FS that lacks a file of the release because its directive has no "all:".
// The embed.FS does not show that, so it is compared with its source, which is in the
// working directory under `go test` and `go run .`. Anywhere else nothing is found.
func (s Source) checkEmbedded(files []string) error {
	if s.embeddedFrom == "" {
		return nil
	}
	disk := os.DirFS(s.embeddedFrom)
	embedded, _ := fs.ReadFile(s.FS, s.Entry)
	if original, _ := fs.ReadFile(disk, s.Entry); !bytes.Equal(original, embedded) {
		return nil
	}
	var lacking string
	globs, excluded, _ := splitExclusions(disk, files)
	for _, glob := range globs {
		// What is wrong with a glob is reported for the embedded files.
		_ = folder{pruned{disk, excluded}, map[string]bool{}, map[string]bool{}}.expand(glob, func(name string, _ fs.FileInfo) error {
			if _, err := fs.Stat(s.FS, name); err != nil && (strings.Contains("/"+name, "/_") || strings.Contains("/"+name, "/.")) {
				lacking = name
			}
			return nil
		})
	}
	if lacking == "" {
		return nil
	}
	return fmt.Errorf("%s is not embedded, since Go leaves out names that start with _ or a dot; write //go:embed all:%s", lacking, s.embeddedFrom)
}
