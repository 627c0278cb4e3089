// Package luaspec runs an app's Lua specs. Each test gets a fleet of real nodes
// in this process, on a simulated network and on simulated time.
package luaspec

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/release"
)

// DefaultLimit is the real time that one test may take, unless Options says otherwise.
const DefaultLimit = 20 * time.Second

const suffix = "_spec.lua"

// Options says what to run.
type Options struct {
	// Paths are spec files, and folders to search for *_spec.lua. None means the working folder.
	Paths []string
	// Filter, if set, keeps the tests whose name contains it, in any case.
	Filter string
	// Limit is the real time that one test may take.
	Limit time.Duration
}

// Result is the outcome of one test.
type Result struct {
	File   string `json:"file"`
	Name   string `json:"name"`
	Passed bool   `json:"passed"`
	// Error begins with the file and line. Traceback is set if the failure was in a nested function.
	Error     string `json:"error,omitempty"`
	Traceback string `json:"traceback,omitempty"`
	// Seconds is the real time that the test took, and Simulated the time that passed for its nodes.
	Seconds   float64 `json:"seconds"`
	Simulated float64 `json:"simulated"`
	// Log is what the nodes and the spec printed and logged.
	Log []string `json:"log"`
}

// specFile is a compiled spec, and the names of its tests.
type specFile struct {
	path  string
	chunk *luavm.Chunk
	tests []string
}

type suite struct {
	host    *testing.T
	limit   time.Duration
	bundles map[string]*release.Bundle // by path; only the goroutine of Run uses it
}

// Run calls each with the result of every test, in order. host lends the simulated time: see Host.
// If a spec does not load or no test is found, the error is bad input and no test has run.
func Run(ctx context.Context, host *testing.T, options Options, each func(Result)) error {
	if options.Limit < 0 {
		return fault.Inputf("the time limit cannot be negative")
	}
	s := &suite{host, cmp.Or(options.Limit, DefaultLimit), map[string]*release.Bundle{}}
	paths, err := find(options.Paths)
	if err != nil {
		return fault.Input(err)
	}
	files := make([]*specFile, len(paths))
	for i, path := range paths {
		files[i], err = s.load(ctx, path)
		if err != nil {
			return cmp.Or(context.Cause(ctx), fault.Input(err))
		}
	}
	matched := false
	for _, file := range files {
		for _, name := range file.tests {
			if !strings.Contains(strings.ToLower(name), strings.ToLower(options.Filter)) {
				continue
			}
			result, _ := s.supervise(ctx, file, name)
			if ctx.Err() != nil {
				return context.Cause(ctx)
			}
			matched = true
			each(result)
		}
	}
	if !matched {
		return fault.Inputf("no test has %q in its name; shorten the filter", options.Filter)
	}
	return nil
}

func (s *suite) load(ctx context.Context, path string) (*specFile, error) {
	chunk, err := compile(path)
	if err != nil {
		return nil, err
	}
	file := &specFile{path: path, chunk: chunk}
	result, declared := s.supervise(ctx, file, "")
	if !result.Passed {
		return nil, errors.New(result.Error)
	}
	file.tests = declared
	if len(declared) == 0 {
		return nil, errors.New(path + ` declares no test; add spec.test("name", function(fleet) ... end)`)
	}
	return file, nil
}

func compile(path string) (*luavm.Chunk, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() || info.Size() > release.MaxSourceSize {
		return nil, errors.New(path + " is a device or is too large, so it is not a Lua file")
	}
	raw, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	return luavm.Compile(filepath.ToSlash(path), raw)
}

func find(roots []string) (paths []string, err error) {
	if len(roots) == 0 {
		roots = []string{"."}
	}
	for _, root := range roots {
		found, err := specsIn(filepath.Clean(root))
		if err != nil {
			return nil, err
		}
		for _, path := range found {
			if !slices.Contains(paths, path) {
				paths = append(paths, path)
			}
		}
	}
	return paths, nil
}

func specsIn(root string) (paths []string, err error) {
	info, err := os.Stat(root)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, errors.New(root + ": no such file or folder; check the path")
	case err != nil:
		return nil, err
	case !info.IsDir():
		return []string{root}, nil
	}
	// The final separator follows a root that is a symbolic link.
	start := root + string(filepath.Separator)
	err = filepath.WalkDir(start, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || path == start {
			return err
		}
		hidden := strings.HasPrefix(entry.Name(), ".") || entry.Name() == "node_modules" || entry.Name() == "lua_modules"
		if entry.IsDir() && hidden {
			return fs.SkipDir
		}
		if !entry.IsDir() && !hidden && strings.HasSuffix(path, suffix) {
			paths = append(paths, path)
		}
		return nil
	})
	if err == nil && len(paths) == 0 {
		err = errors.New("there is no *" + suffix + " under " + root + "; `luat-go init` writes one to start from")
	}
	return paths, err
}
