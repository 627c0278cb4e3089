package hostlib

import (
	"context"
	"errors"
	"io/fs"
	"maps"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"sync"

	lua "github.com/yuin/gopher-lua"
)

var (
	errSandboxFile    = errors.New("the sandbox allows only files in env.dir, and reading those from luat.file")
	errSandboxProgram = errors.New("the sandbox allows no program")
	errSandboxSocket  = errors.New("the sandbox allows no socket")
	errSandboxExit    = errors.New("the sandbox does not let the app stop its node")
)

// Sandbox is the Machine of an app that reaches only its release, its own folder and the modules of the embedding program.
// It embeds no other Machine, so that a new way to reach the outside does not compile until it is decided here.
type Sandbox struct {
	real *Real
	dir  string

	mu       sync.Mutex
	readable map[string]bool // the files and folders of releases, which hold no links
	sweepAt  int
}

// NewSandbox returns a sandbox whose folder is dir. If that is empty, there is none.
func NewSandbox(modules map[string]Module, dir string) *Sandbox {
	return &Sandbox{real: NewReal(modules), dir: dir, readable: map[string]bool{}}
}

// inFolder runs op with the names that paths have in the folder. The root keeps links and .. from leaving it.
// It is opened each time, since a restore replaces the folder.
func (s *Sandbox) inFolder(op func(root *os.Root, names []string) error, paths ...string) error {
	names := make([]string, len(paths))
	for i, path := range paths {
		name, err := filepath.Rel(s.dir, path)
		if s.dir == "" || err != nil || !filepath.IsLocal(name) {
			return &fs.PathError{Op: "open", Path: path, Err: errSandboxFile}
		}
		names[i] = name
	}
	root, err := os.OpenRoot(s.dir)
	if err != nil {
		return err
	}
	defer root.Close()
	return op(root, names)
}

// AllowRead implements Machine. Now and then it forgets the files of releases that have been removed.
func (s *Sandbox) AllowRead(path string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.readable) > s.sweepAt {
		maps.DeleteFunc(s.readable, func(path string, _ bool) bool {
			_, err := os.Lstat(path)
			return errors.Is(err, fs.ErrNotExist)
		})
		s.sweepAt = 2 * len(s.readable)
	}
	s.readable[path] = true
}

func (s *Sandbox) inRelease(path string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	for path = filepath.Clean(path); !s.readable[path]; path = filepath.Dir(path) {
		if path == filepath.Dir(path) {
			return false
		}
	}
	return true
}

// OpenFile implements Machine.
func (s *Sandbox) OpenFile(path string, flag int, perm fs.FileMode) (f *os.File, err error) {
	const writes = os.O_WRONLY | os.O_RDWR | os.O_CREATE | os.O_TRUNC | os.O_APPEND
	if flag&writes == 0 && s.inRelease(path) {
		return os.OpenFile(path, flag, perm)
	}
	err = s.inFolder(func(root *os.Root, names []string) (err error) {
		f, err = root.OpenFile(names[0], flag, perm)
		return err
	}, path)
	return f, err
}

// Open implements Machine.
func (s *Sandbox) Open(path string) (Source, bool, error) { return s.real.openIn(s, path) }

// Remove implements Machine.
func (s *Sandbox) Remove(path string) error {
	return s.inFolder(func(root *os.Root, names []string) error { return root.Remove(names[0]) }, path)
}

// Rename implements Machine.
func (s *Sandbox) Rename(from, to string) error {
	return s.inFolder(func(root *os.Root, names []string) error { return root.Rename(names[0], names[1]) }, from, to)
}

// CreateTemp makes the file in the folder.
func (s *Sandbox) CreateTemp() (*os.File, error) {
	if s.dir == "" {
		return nil, errSandboxFile
	}
	return os.CreateTemp(s.dir, "lua_")
}

// LookupEnv finds no variable.
func (*Sandbox) LookupEnv(string) (string, bool) { return "", false }

// Stdin is empty.
func (*Sandbox) Stdin() *os.File { return nil }

// MayRun refuses.
func (*Sandbox) MayRun() (bool, error) { return false, errSandboxProgram }

// MayExit refuses.
func (*Sandbox) MayExit() error { return errSandboxExit }

// Listen refuses.
func (*Sandbox) Listen(string) (net.Listener, error) { return nil, errSandboxSocket }

// Request gives one that is refused.
func (*Sandbox) Request(*http.Request, Take, *lua.LTable) Exchange {
	return func(context.Context) (*http.Response, error) { return nil, errSandboxSocket }
}

// Program gives one that is refused.
func (*Sandbox) Program(*Command, *lua.LTable) Program {
	return func(context.Context, Stdio, func(int)) (int, error) { return 0, errSandboxProgram }
}

// Attach implements Machine.
func (*Sandbox) Attach(Actor) {}

// Module implements Machine.
func (s *Sandbox) Module(name string) (Module, error) { return s.real.Module(name) }

// Descriptors implements Machine.
func (s *Sandbox) Descriptors() (limit, open int) { return s.real.Descriptors() }

// Reclaim implements Machine.
func (s *Sandbox) Reclaim(enough func() bool) { s.real.Reclaim(enough) }

// Close implements Machine.
func (s *Sandbox) Close() { s.real.Close() }
