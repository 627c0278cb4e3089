package build

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/luat-go/luat-go/internal/lua/luaapp"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/release"
)

// ScriptProgram returns the modules and files of a plain script in dir. They are no release, so its rules do not hold.
func ScriptProgram(dir string) luaapp.Program {
	return luaapp.Program{Files: sourceFiles{Source{FS: os.DirFS(dir), Dir: dir}}, Module: func(name string) (*luavm.Chunk, error) {
		for _, file := range release.ModulePaths(name) {
			file = filepath.Join(dir, file)
			if text, err := os.ReadFile(file); err == nil {
				return luavm.Compile(file, text)
			} else if !errors.Is(err, fs.ErrNotExist) {
				return nil, err
			}
		}
		return nil, nil
	}}
}
