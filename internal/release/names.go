package release

import (
	"errors"
	"fmt"
	"io/fs"
	"path"
	"path/filepath"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	maxName = 64
	maxPath = 1024
)

// DefaultName names an app after its entry file on this machine: the file's stem,
// or its folder's name for app.lua, main.lua and init.lua.
func DefaultName(file string) string {
	stem := strings.TrimSuffix(filepath.Base(file), filepath.Ext(file))
	if stem != "app" && stem != "main" && stem != "init" {
		return stem
	}
	if absolute, err := filepath.Abs(file); err == nil {
		file = absolute
	}
	if folder := filepath.Dir(file); folder != filepath.Dir(folder) {
		return filepath.Base(folder)
	}
	return stem
}

// CheckName refuses an app name that is empty, not printable or longer than 64 bytes.
func CheckName(name string) error {
	switch {
	case strings.TrimSpace(name) == "":
		return errors.New("the app's name is empty; set `name` in the app table")
	case len(name) > maxName:
		return fmt.Errorf("the app's name %.64q is longer than %d bytes; set a shorter `name` in the app table", name, maxName)
	case !utf8.ValidString(name) || strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsPrint(r) }):
		return fmt.Errorf("the app's name %q has a character that does not print; set another `name` in the app table", name)
	}
	return nil
}

// ModulePaths returns the paths at which `require` looks for a module, in order.
func ModulePaths(name string) []string {
	stem := strings.TrimLeft(path.Clean("/"+strings.ReplaceAll(name, ".", "/")), "/")
	if stem == "" {
		return nil
	}
	return []string{stem + ".lua", stem + "/init.lua"}
}

// checkPath gives the same answer on every system, so that all nodes agree on a release.
func checkPath(name string) error {
	switch {
	case len(name) > maxPath:
		return fmt.Errorf("the path %.64q is longer than %d bytes; shorten it", name, maxPath)
	case !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl):
		return fmt.Errorf("the path %q has a control character or is not UTF-8; rename the file", name)
	case strings.Contains(name, `\`):
		return fmt.Errorf("the path %q has a backslash; separate folders with /", name)
	case name == "." || !fs.ValidPath(name) || hasDrive(name):
		return fmt.Errorf("the path %q is not inside the app's folder", name)
	}
	return nil
}

func hasDrive(name string) bool {
	return len(name) > 1 && name[1] == ':' && 'a' <= name[0]|0x20 && name[0]|0x20 <= 'z'
}

func isLua(name string) bool { return strings.EqualFold(path.Ext(name), ".lua") }
