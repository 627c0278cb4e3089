package vitals

import (
	"cmp"
	"runtime"
	"runtime/debug"
	"strings"
)

const module = "github.com/luat-go/luat-go"

// version is set by the linker in a packaged build.
var version string

// Runtime names a build of luat-go.
type Runtime struct {
	Version string `json:"version" msgpack:"Version"`
	OS      string `json:"os" msgpack:"OS"`
	Arch    string `json:"arch" msgpack:"Arch"`
}

// IsZero keeps an unknown runtime out of records.
func (r Runtime) IsZero() bool { return r == Runtime{} }

// ThisRuntime describes the luat-go in this program, which may embed it.
func ThisRuntime() Runtime {
	return Runtime{cmp.Or(version, moduleVersion(), "devel"), runtime.GOOS, runtime.GOARCH}
}

func moduleVersion() string {
	info, ok := debug.ReadBuildInfo()
	if !ok {
		return ""
	}
	for _, m := range append(info.Deps, &info.Main) {
		if m.Path == module && m.Replace == nil && m.Version != "(devel)" {
			return strings.TrimPrefix(m.Version, "v")
		}
	}
	return ""
}
