package build

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/release"
)

// require finds a module as Lua's require does. The chunk is nil if there is no such file.
func (b *builder) require(module string) (chunk *luavm.Chunk, file string, err error) {
	for _, name := range b.searchPath.Names(module) {
		if chunk, file, err = b.module(name); chunk != nil || err != nil {
			return chunk, file, err
		}
	}
	// The top level may have loaded it along a path that it has since put back.
	for _, place := range release.ModulePaths(module) {
		for _, file := range b.evaluated {
			if strings.HasSuffix(file, "/"+place) {
				return b.chunks[file], file, nil
			}
		}
	}
	return nil, "", nil
}

// places lists where require looks for a module.
func (b *builder) places(module string) (inside, outside []string) {
	for _, name := range b.searchPath.Names(module) {
		for _, file := range release.ModulePaths(name) {
			if release.IsLocal(file) {
				inside = append(inside, file)
			} else {
				outside = append(outside, file)
			}
		}
	}
	return inside, outside
}

// addSearched adds every module in the folders of package.path, for code that computes a module's name.
// The app's folder itself is not searched: it holds much that is not meant to leave the machine.
func (b *builder) addSearched() error {
	for _, template := range b.searchPath.Templates() {
		prefix, _, _ := strings.Cut(template, "?")
		suffix, dir := template[strings.LastIndex(template, "?")+1:], path.Dir(prefix+"?")
		if dir == "." || !release.IsLocal(dir) {
			continue
		}
		err := b.folder.walk(dir, func(file string, _ fs.FileInfo) error {
			if !strings.HasPrefix(file, prefix) || !strings.HasSuffix(file, suffix) {
				return nil
			}
			b.searched[file] = true
			if _, err := b.addLua(file); err != nil && !b.isForLaterLua(file, err) {
				return fmt.Errorf("%w. It lies on package.path; if it is never loaded, put %q in `files`", err, "!"+file)
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// isForLaterLua reports whether err is that of a library's file for Lua 5.3 or later. Libraries keep
// such files beside those for 5.1, and choose as they run.
func (b *builder) isForLaterLua(file string, err error) bool {
	syntax, ok := errors.AsType[*luavm.SyntaxError](err)
	if !ok || !b.searched[file] || !strings.Contains(syntax.Message, "this is Lua 5.1") {
		return false
	}
	if warning := fmt.Sprintf("%s:%d is written for a later Lua, so that file is left out", file, syntax.Line); !slices.Contains(b.warnings, warning) {
		b.warnings = append(b.warnings, warning)
	}
	return true
}

func (b *builder) anyChunk(test func(*luavm.Chunk) bool) bool {
	return slices.ContainsFunc(slices.Collect(maps.Values(b.chunks)), test)
}

// needsSearchPath reports whether the release could run otherwise on a node that ignores package.path.
func (b *builder) needsSearchPath() bool {
	for file := range b.searched {
		if b.chunks[file] != nil {
			return true
		}
	}
	// A path that is set after the top level can lead only to what `files` lists.
	return b.listsLua && b.anyChunk((*luavm.Chunk).SetsSearchPath)
}
