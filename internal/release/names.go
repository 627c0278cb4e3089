package release

import (
	"fmt"
	"io/fs"
	"path"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/luat-go/luat-go/internal/trust"
)

const maxPath = 1024

func checkName(app string) error {
	if err := trust.CheckName("app's", app); err != nil {
		return fmt.Errorf("%w (`name` in the app table sets it)", err)
	}
	return nil
}

// ModulePaths returns the paths at which `require` looks for a module, in order.
// A name such as "./lib/a.lua", which package.path gives, is that file alone. It may lie outside the release.
func ModulePaths(name string) []string {
	if file, ok := strings.CutPrefix(name, "./"); ok && strings.HasSuffix(file, ".lua") {
		return []string{path.Clean(file)}
	}
	stem := strings.TrimLeft(path.Clean("/"+strings.ReplaceAll(name, ".", "/")), "/")
	if stem == "" {
		return nil
	}
	return []string{stem + ".lua", stem + "/init.lua"}
}

// CheckPath refuses a path that a release cannot hold. It gives the same answer on every system, so that all nodes agree.
func CheckPath(name string) error {
	switch {
	case len(name) > maxPath:
		return fmt.Errorf("the path %.64q is longer than %d bytes; shorten it", name, maxPath)
	case !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl):
		return fmt.Errorf("the path %q has a control character or is not UTF-8; rename the file", name)
	case strings.Contains(name, `\`):
		return fmt.Errorf("the path %q has a backslash; separate folders with /", name)
	case name == "." || !IsLocal(name):
		return fmt.Errorf("the path %q is not inside the app's folder", name)
	}
	return nil
}

// IsLocal reports whether a cleaned path stays inside its folder on every system.
func IsLocal(name string) bool {
	hasDrive := len(name) > 1 && name[1] == ':' && 'a' <= name[0]|0x20 && name[0]|0x20 <= 'z'
	return fs.ValidPath(name) && !hasDrive
}
