// Package serial is luat.serial, which makes a stream of a serial port.
package serial

import (
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

const (
	fn = "luat.serial"
	// retryTime is how often an absent device is tried.
	retryTime = 250 * time.Millisecond
	maxBaud   = 50_000_000
)

// Open returns luat.serial.
func Open(b *hostlib.Binding) lua.LValue {
	return b.L.NewFunction(func(L *lua.LState) int {
		const wanted = `the path of a serial port, such as "/dev/ttyUSB0"`
		path := hostlib.Text(L, fn, 1, wanted)
		if path == "" {
			luavm.ArgError(L, fn, 1, wanted)
		}
		mode := readMode(luavm.OptionalOptionsAt(L, fn, 2, "baud", "bits", "parity", "stop"))
		b.Effect(L, fn)
		var c *hostlib.Connection
		var err error
		b.Wait(L, func(context.Context) { c, err = open(b, path, mode) })
		if err != nil {
			hostlib.Fail(L, fn, "%s: %v", path, err)
		}
		return luavm.Push(L, b.ConnectionHandle(c))
	})
}

func readMode(o luavm.OptionTable) hostlib.SerialMode {
	mode := hostlib.SerialMode{
		Baud: o.Int("baud", 1, maxBaud, 9600), Bits: o.Int("bits", 5, 8, 8), Stop: o.Int("stop", 1, 2, 1), Parity: cmp.Or(o.Text("parity"), "none"),
	}
	if !slices.Contains(hostlib.Parities, mode.Parity) {
		o.Refuse("parity", `"none", "even", "odd", "mark" or "space"`)
	}
	return mode
}

// openLock keeps two of a host's tasks from opening one port twice. A mutex would stop a spec's simulated time.
type openLock chan struct{}

func open(b *hostlib.Binding, path string, mode hostlib.SerialMode) (*hostlib.Connection, error) {
	lock := *hostlib.Local(b.Version, func() *openLock { return new(make(openLock, 1)) })
	lock <- struct{}{}
	defer func() { <-lock }()
	id := hostlib.Identity{Kind: fn, Name: path, Arguments: mode}
	if c := b.Resume(id); c != nil {
		return c, nil
	}
	p := &port{config: b.Config, logger: b.Logger.With("path", path), path: path, mode: mode}
	p.closed, p.cancel = context.WithCancel(context.Background())
	c := hostlib.NewConnection(p, path)
	c.Occupies = "serial " + path
	b.Version.Evict(c.Occupies)
	b.Version.AwaitVacant(c.Occupies)
	if err := p.connect(&c.Stream); err != nil && !errors.Is(err, hostlib.ErrUnavailable) {
		p.cancel()
		return nil, err
	}
	return c, b.Adopt(c, id)
}

// port is the Transport of a serial port, through each time that it is plugged in.
type port struct {
	config *hostlib.Config
	logger *slog.Logger
	path   string
	mode   hostlib.SerialMode
	closed context.Context
	cancel context.CancelFunc

	device  *device // nil while it is absent
	trouble string  // what the log last said of its absence
}

// device is a port while it is plugged in.
type device struct {
	file  io.ReadWriter
	gone  context.Context
	leave context.CancelFunc
	close func()
}

// Write also notices that the device has gone, for an app that leaves its stream full and so keeps it from being read.
func (d *device) Write(p []byte) (int, error) {
	n, err := d.file.Write(p)
	if err != nil {
		d.leave()
		err = hostlib.ErrUnavailable
	}
	return n, err
}

func (p *port) connect(s *hostlib.Stream) error {
	file, err := p.config.Machine.OpenSerial(p.path, p.mode)
	if err != nil {
		s.Refuse(err)
		if errors.Is(err, hostlib.ErrUnavailable) && err.Error() != p.trouble {
			p.trouble = err.Error()
			p.logger.Warn("a serial port cannot be opened, and will be tried until it can", "error", err)
		}
		return err
	}
	d := &device{file: file, close: sync.OnceFunc(func() { file.Close() })}
	d.gone, d.leave = context.WithCancel(p.closed)
	context.AfterFunc(d.gone, d.close)
	s.SendTo(hostlib.WriterSink(d))
	if p.trouble != "" {
		p.logger.Info("a serial port is connected")
	}
	p.device, p.trouble = d, ""
	return nil
}

// Receive implements hostlib.Transport.
func (p *port) Receive(_ context.Context, s *hostlib.Stream) error {
	for {
		if d := p.device; d != nil {
			if err := s.DeliverAll(d.gone, d.file); errors.Is(err, io.EOF) {
				return err
			}
			s.Refuse(hostlib.ErrUnavailable)
			s.Interrupt()
			d.leave()
			d.close()
			if p.device = nil; p.closed.Err() == nil {
				p.trouble = "unplugged"
				p.logger.Warn("a serial port has gone")
			}
		}
		if clock.Sleep(p.closed, p.config.Clock, retryTime) != nil {
			return io.EOF
		}
		_ = p.connect(s) // writes give the error
	}
}

// Close implements hostlib.Transport.
func (p *port) Close(context.Context, bool) { p.cancel() }
