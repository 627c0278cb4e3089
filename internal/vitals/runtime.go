package vitals

import (
	"cmp"
	"runtime"
	"runtime/debug"
	"strings"
)

const module = "github.com/luat-go/luat-go"

// Runtime names a build of luat-go.
type Runtime struct {
	Version string `json:"version" msgpack:"Version"`
	OS      string `json:"os" msgpack:"OS"`
	Arch    string `json:"arch" msgpack:"Arch"`
}

// IsZero keeps an unknown runtime out of records.
func (r Runtime) IsZero() bool { return r == Runtime{} }

// Platform is like "linux/arm64".
func (r Runtime) Platform() string { return r.OS + "/" + r.Arch }

// ThisRuntime describes the luat-go that this program embeds. The command has a version of its own.
func ThisRuntime() Runtime {
	return Runtime{cmp.Or(moduleVersion(), "devel"), runtime.GOOS, runtime.GOARCH}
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
