package actor

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/luat-go/luat-go/crdt"
	"github.com/vmihailenco/msgpack/v5"
)

// cluster is a few systems whose frames arrive at once, unless a cable is pulled.
type cluster struct {
	t      *testing.T
	config Config
	mu     sync.Mutex
	nodes  map[string]*node
	pulled map[string]bool
	lines  map[[2]string]chan []byte
}

type node struct {
	*System
	c       *cluster
	name    string
	root    *Actor
	saved   disk
	version string
	init    func(*Actor)
	changes atomic.Uint64
}

type disk map[string][]byte

func (d disk) Keys() ([]string, error)        { return slices.Collect(maps.Keys(d)), nil }
func (d disk) Get(key string) ([]byte, error) { return d[key], nil }

func simulate(t *testing.T, test func(*cluster)) {
	synctest.Test(t, func(t *testing.T) {
		c := &cluster{t: t, nodes: map[string]*node{}, pulled: map[string]bool{}, lines: map[[2]string]chan []byte{}}
		defer c.close()
		test(c)
	})
}

func (c *cluster) close() {
	for _, n := range c.nodes {
		if err := n.Close(); err != nil {
			c.t.Error(err)
		}
	}
	c.mu.Lock()
	for _, line := range c.lines {
		close(line)
	}
	c.mu.Unlock()
}

func (c *cluster) carry(from, to string, frame []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	line := c.lines[[2]string{from, to}]
	if line == nil {
		line = make(chan []byte, 1<<16)
		c.lines[[2]string{from, to}] = line
		go func() {
			for frame := range line {
				c.mu.Lock()
				system, cut := c.nodes[to].System, c.pulled[from] || c.pulled[to]
				c.mu.Unlock()
				if !cut {
					if err := system.Receive(from, frame); err != nil {
						c.t.Error(err)
					}
				}
			}
		}()
	}
	line <- frame
}

func (c *cluster) start(name, version string, init func(*Actor)) *node {
	n := &node{c: c, name: name, version: version, init: init, saved: map[string][]byte{}}
	n.boot(false)
	return n
}

func (n *node) boot(crashed bool) {
	config := n.c.config
	config.Node, config.Saved, config.Crashed, config.Reached = Node{n.name, n.name}, n.saved, crashed, parse(n.version)
	config.Send = func(to string, frame []byte, _ bool) { n.c.carry(n.name, to, frame) }
	system, err := New(config)
	if err != nil {
		n.c.t.Fatal(err)
	}
	n.c.mu.Lock()
	n.System, n.c.nodes[n.name] = system, n
	n.c.mu.Unlock()
	n.checkpoint()
	n.begin()
}

func (n *node) begin() {
	n.root = n.Begin(parse(n.version), Options{Changes: n.changes.Load})
	if n.init != nil {
		n.in(n.init)
	}
	n.Resume()
	n.c.introduce()
}

func (n *node) swap(version string, init func(*Actor)) {
	if err := errors.Join(n.Pause(2*time.Second, Updated), n.End()); err != nil {
		n.c.t.Fatal(err)
	}
	n.version, n.init = version, init
	n.begin()
}

// checkpoint returns how many records it wrote or deleted.
func (n *node) checkpoint() int {
	records := n.Checkpoint().Records
	n.lock.Lock() // under which the system reads them
	maps.Copy(n.saved, records)
	maps.DeleteFunc(n.saved, func(_ string, value []byte) bool { return value == nil })
	n.lock.Unlock()
	n.Saved(true)
	return len(records)
}

func (n *node) restart(crash bool) {
	n.c.pull(n.name, true)
	if err := n.Close(); err != nil {
		n.c.t.Fatal(err)
	}
	if !crash {
		n.checkpoint()
	}
	n.boot(crash)
	n.c.pull(n.name, false)
}

func (c *cluster) pull(name string, pulled bool) {
	synctest.Wait()
	c.mu.Lock()
	c.pulled[name] = pulled
	c.mu.Unlock()
	c.introduce()
}

func (c *cluster) introduce() {
	for _, n := range c.nodes {
		for _, other := range c.nodes {
			n.Meet(Peer{other.peers.self, parse(other.version), other.Info(other.name).Exports, !c.pulled[n.name] && !c.pulled[other.name]})
		}
	}
	synctest.Wait()
}

// in runs fn as a turn of the root.
func (n *node) in(fn func(*Actor)) {
	if err := n.root.Run(context.Background(), func() { fn(n.root) }); err != nil {
		n.c.t.Fatal(err)
	}
}

func (n *node) call(to Ref, method string, args ...any) (f *Future) {
	n.in(func(a *Actor) { f, _ = a.Call(to, method, pack(args...)) })
	synctest.Wait()
	return f
}

func (n *node) send(to Ref, method string, args ...any) {
	n.in(func(a *Actor) {
		if err := a.Send(to, method, pack(args...)); err != nil {
			n.c.t.Error(err)
		}
	})
	synctest.Wait()
}

// outcome returns the future's first result, or the kind of its failure, or "pending" after a minute.
func outcome(f *Future) string {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	values, err := f.Wait(ctx)
	if failure, ok := errors.AsType[*Error](err); ok {
		return string(failure.Kind)
	} else if err != nil {
		return "pending"
	}
	var text string
	if err := unpack(values, &text); err != nil {
		return err.Error()
	}
	return text
}

// recorder records the methods that reach it, and answers with the method's name.
type recorder struct {
	mu      sync.Mutex
	entries []string
}

func (r *recorder) add(entry string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.entries = append(r.entries, entry)
}

func (r *recorder) handle(m *Message) (Values, error) {
	r.add(m.Method)
	return Pack(m.Method)
}

func (r *recorder) export(a *Actor) { mustExport(a, "log", r.handle) }

func (r *recorder) want(t *testing.T, want string) {
	t.Helper()
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	expect(t, strings.Join(r.entries, " "), want)
}

func expect[T comparable](t *testing.T, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func mustExport(a *Actor, name string, handler Handler) func() { return must(a.Export(name, handler)) }

// unpack decodes the first value.
func unpack(values Values, into any) error {
	var all []msgpack.RawMessage
	if len(values.Data) == 0 {
		return nil
	}
	if err := msgpack.Unmarshal(values.Data, &all); err != nil {
		return err
	}
	return msgpack.Unmarshal(all[0], into)
}

// pack is Pack for values that may be references.
func pack(values ...any) Values {
	var refs []Ref
	for i, value := range values {
		if ref, ok := value.(Ref); ok {
			values[i], refs = msgpack.RawMessage{0xd6, 1, 0, 0, 0, byte(len(refs))}, append(refs, ref)
		}
	}
	return Values{must(Pack(values...)).Data, refs}
}

func parse(text string) crdt.Version { return must(crdt.ParseVersion(text)) }
