package hostlib

import (
	"context"
	"io"
	"net"
	"net/http"

	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// Machine is all that an app can reach outside its fleet. It is Real or a Sandbox in a node, Null
// in a rehearsal, and a fake in a spec. No module knows which it has.
//
// Request and Program only prepare, during the app's turn: given is the app's own table of
// options, which a fake passes on. The function that they return does the work outside the turn.
type Machine interface {
	// OS is what io and os reach.
	luavm.OS
	Folders
	Devices
	// Attach is told of each actor before any of its code runs.
	Attach(Actor)
	// Listen opens a TCP socket.
	Listen(address string) (net.Listener, error)
	// Request prepares an HTTP request. take counts each connection that it opens, which may outlast it.
	Request(r *http.Request, take Take, given *lua.LTable) Exchange
	// Program prepares a command, which it may amend.
	Program(c *Command, given *lua.LTable) Program
	// Open opens a file, pipe or device for reading. live is false for a regular file.
	Open(path string) (source Source, live bool, err error)
	// AllowRead is told of each path on disk that the app is given for a file or folder of its release.
	AllowRead(path string)
	// Module returns a module of the embedding program.
	Module(name string) (Module, error)
	// Descriptors returns how many the process may have open, and how many it has at least.
	Descriptors() (limit, open int)
	// Reclaim closes descriptors that nothing uses. They close in the background, so it waits briefly for enough to hold.
	Reclaim(enough func() bool)
	// Close frees what the machine keeps between calls. It can be used again.
	Close()
}

// Exchange sends an HTTP request. ctx also bounds the reading of the response's body.
type Exchange func(ctx context.Context) (*http.Response, error)

// Command is a program to run, and how to look after it.
type Command struct {
	Args []string
	Env  []string // sorted; added to the node's own
	Dir  string

	// Background is set for luat.exec.start, whose options Restart, Pipe and Keep are.
	Background, Restart, Pipe bool
	Keep                      string
}

// Stdio is a program's input and output. A nil one is the null device.
type Stdio struct {
	In       io.Reader
	Out, Err io.Writer
	// Input stands in for In if the command has Pipe. It gets the program's stdin before setPID is called, and nil when it has gone.
	Input func(io.WriteCloser)
}

// Program runs a command once, until it or ctx ends. It returns an error only if the command did not start.
// It calls setPID with the process id when it has started, and with NoProcess when it has gone.
type Program func(ctx context.Context, stdio Stdio, setPID func(int)) (code int, err error)

// NoProcess is the process id of a program that does not run.
const NoProcess = -1

// Source is where a Stream's bytes come from.
type Source interface {
	// Read waits for some bytes, or gives io.EOF. When ctx ends it returns, and can be called again.
	Read(ctx context.Context, p []byte) (int, error)
	// Close ends a Read that waits, with os.ErrClosed.
	Close() error
}

// Module is a module of the embedding program: plain Go functions by name, or else a gopher-lua loader.
type Module struct {
	Functions map[string]any
	Loader    lua.LGFunction
}
