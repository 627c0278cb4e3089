package build

import (
	"cmp"
	"os"
	"path/filepath"

	"github.com/luat-go/luat-go/internal/lua/luaapp"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/release"
)

// ScriptProgram returns the modules and files of a plain script in dir. They are no release, so its rules do not hold.
func ScriptProgram(dir string) luaapp.Program {
	absolute, _ := filepath.Abs(dir) // luat.file must give a path that a program can use from anywhere
	return luaapp.Program{
		Files:  sourceFiles{Source{FS: os.DirFS(dir), Dir: cmp.Or(absolute, dir)}},
		Module: func(name string) (*luavm.Chunk, error) { return ModuleOnDisk(name, dir, ".") },
	}
}

// ModuleOnDisk compiles a module from the first of the folders that has it. It returns nil, nil if none has.
func ModuleOnDisk(name string, folders ...string) (*luavm.Chunk, error) {
	for _, folder := range folders {
		for _, file := range release.ModulePaths(name) {
			if !filepath.IsAbs(file) {
				file = filepath.Join(folder, file)
			}
			info, err := os.Stat(file)
			if err != nil || !info.Mode().IsRegular() {
				continue
			}
			if info.Size() > release.MaxSourceSize {
				return nil, tooLarge(file)
			}
			text, err := os.ReadFile(file)
			if err != nil {
				return nil, err
			}
			return luavm.Compile(filepath.ToSlash(file), text)
		}
	}
	return nil, nil
}
