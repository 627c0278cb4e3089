package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

// importSize builds each host with and without an embedded runtime, as a release is built.
func importSize(t *trial) {
	const luart, gopherLua = `"github.com/luat-go/luat-go/luart"`, `lua "github.com/yuin/gopher-lua"`
	const useLuart = `node, _ := luart.Start(nil, luart.Config{}); println(luart.Call[int](nil, node, "a.b"))`
	const useGopherLua = `println(lua.NewState().DoString(""))`
	for _, host := range []struct{ name, imports, body string }{
		{"an empty program", "", ""},
		{"an HTTP service", `"net/http"`, `println(http.ListenAndServeTLS("", "", "", nil))`},
	} {
		size := func(imports, body string) float64 {
			return t.programSize(fmt.Sprintf("package main\nimport (\n%s\n%s\n)\nfunc main() {\n%s\n%s\n}", host.imports, imports, host.body, body))
		}
		alone := size("", "")
		t.record(row{Name: "what `luart` adds to the binary of " + host.name, Unit: bytesOnWire}, size(luart, useLuart)-alone)
		t.record(row{Name: "what plain gopher-lua adds to the binary of " + host.name, Unit: bytesOnWire}, size(gopherLua, useGopherLua)-alone)
	}
}

// programSize builds a program that is never run, with the checkout's modules.
func (t *trial) programSize(source string) float64 {
	dir := t.TempDir()
	file, program := filepath.Join(dir, "main.go"), filepath.Join(dir, "program")
	rig.Must(t, os.WriteFile(file, []byte(source), 0o600))
	build := exec.CommandContext(t.ctx, "go", "build", "-ldflags=-s -w", "-o", program, file)
	build.Dir = rig.Root()
	rig.Output(t, build)
	info, err := os.Stat(program)
	rig.Must(t, err)
	return float64(info.Size())
}
