package build

import (
	"fmt"

	"github.com/dustin/go-humanize/english"

	"github.com/luat-go/luat-go/internal/lua/luaapp"
	"github.com/luat-go/luat-go/internal/lua/luavm"
)

// followRequires adds every module that is named and has a file. One that has none is an error where the
// app is sure to need it. Libraries also name modules that only some of their uses need: those get a warning.
func (b *builder) followRequires() error {
	followed := map[*luavm.Chunk]bool{}
	if err := b.followNeeded(b.chunks[b.entry], b.entry, followed); err != nil {
		return err
	}
	if err := b.followQueue(); err != nil || !b.anyChunk((*luavm.Chunk).ComputesModuleNames) {
		return err
	}
	if err := b.addSearched(); err != nil {
		return err
	}
	return b.followQueue()
}

// followQueue follows the files that have been added. It warns of nothing in a library on package.path, which the user does not edit.
func (b *builder) followQueue() error {
	for ; len(b.queue) > 0; b.queue = b.queue[1:] {
		name := b.queue[0]
		for _, required := range b.chunks[name].Requires() {
			chunk, file, err := b.require(required.Module)
			if err != nil && !b.isForLaterLua(file, err) {
				return err
			}
			if chunk != nil || err != nil || b.searched[name] {
				continue
			}
			if err := b.missing(name, required); err != nil {
				b.warnings = append(b.warnings, err.Error()+". That line fails if it runs")
			}
		}
	}
	return nil
}

// followNeeded goes through what the entry file requires, and what those modules require as they load.
func (b *builder) followNeeded(chunk *luavm.Chunk, name string, followed map[*luavm.Chunk]bool) error {
	followed[chunk] = true
	for _, required := range chunk.Requires() {
		if required.Optional || required.InFunction && name != b.entry {
			continue
		}
		module, path, err := b.require(required.Module)
		if err == nil && module == nil {
			err = b.missing(name, required)
		} else if err == nil && !followed[module] {
			err = b.followNeeded(module, path, followed)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// missing says what is wrong if a required module has no file, which may be nothing.
func (b *builder) missing(name string, required luavm.Require) error {
	if required.Optional || luaapp.Builtin(required.Module) {
		return nil
	}
	inside, outside := b.places(required.Module)
	note := ""
	if len(outside) > 0 {
		note = "; package.path also gives " + outside[0] + ", but a release holds nothing from outside that folder"
	}
	return fmt.Errorf("%s:%d: module %q not found; looked for %s in the app's folder%s",
		name, required.Line, required.Module, english.WordSeries(inside, "and"), note)
}
