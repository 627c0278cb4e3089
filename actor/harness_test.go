package actor

import (
	"context"
	"errors"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/luat-go/luat-go/crdt"
	"github.com/vmihailenco/msgpack/v5"
)

// world is a few systems whose frames arrive at once, unless a cable is pulled.
type world struct {
	t      *testing.T
	config Config
	mu     sync.Mutex
	nodes  map[string]*node
	pulled map[string]bool
	lines  map[[2]string]chan []byte
}

type node struct {
	*System
	w       *world
	name    string
	root    *Actor
	saved   []byte
	version string
	init    func(*Actor)
}

func simulate(t *testing.T, test func(*world)) {
	synctest.Test(t, func(t *testing.T) {
		w := &world{t: t, nodes: map[string]*node{}, pulled: map[string]bool{}, lines: map[[2]string]chan []byte{}}
		defer w.close()
		test(w)
	})
}

func (w *world) close() {
	for _, n := range w.nodes {
		if err := n.Close(); err != nil {
			w.t.Error(err)
		}
	}
	w.mu.Lock()
	for _, line := range w.lines {
		close(line)
	}
	w.mu.Unlock()
}

func (w *world) carry(from, to string, frame []byte) {
	w.mu.Lock()
	defer w.mu.Unlock()
	line := w.lines[[2]string{from, to}]
	if line == nil {
		line = make(chan []byte, 1<<16)
		w.lines[[2]string{from, to}] = line
		go func() {
			for frame := range line {
				w.mu.Lock()
				system, cut := w.nodes[to].System, w.pulled[from] || w.pulled[to]
				w.mu.Unlock()
				if !cut {
					if err := system.Receive(from, frame); err != nil {
						w.t.Error(err)
					}
				}
			}
		}()
	}
	line <- frame
}

func (w *world) start(name, version string, init func(*Actor)) *node {
	n := &node{w: w, name: name, version: version, init: init}
	n.boot(false)
	return n
}

func (n *node) boot(crashed bool) {
	config := n.w.config
	config.Node, config.Saved, config.Crashed, config.Reached = Node{n.name, n.name}, n.saved, crashed, parse(n.version)
	config.Send = func(to string, frame []byte, _ bool) { n.w.carry(n.name, to, frame) }
	system, err := New(config)
	if err != nil {
		n.w.t.Fatal(err)
	}
	n.w.mu.Lock()
	n.System, n.w.nodes[n.name] = system, n
	n.w.mu.Unlock()
	n.checkpoint()
	n.begin()
}

func (n *node) begin() {
	n.root = n.Begin(parse(n.version), Options{})
	if n.init != nil {
		n.in(n.init)
	}
	n.Resume()
	n.w.introduce()
}

func (n *node) swap(version string, init func(*Actor)) {
	if err := errors.Join(n.Pause(2*time.Second, Updated), n.End()); err != nil {
		n.w.t.Fatal(err)
	}
	n.version, n.init = version, init
	n.begin()
}

func (n *node) checkpoint() {
	c := n.Checkpoint()
	n.saved = c.Data
	n.Saved(c)
}

func (n *node) restart(crash bool) {
	n.w.pull(n.name, true)
	if err := n.Close(); err != nil {
		n.w.t.Fatal(err)
	}
	if !crash {
		n.checkpoint()
	}
	n.boot(crash)
	n.w.pull(n.name, false)
}

func (w *world) pull(name string, pulled bool) {
	synctest.Wait()
	w.mu.Lock()
	w.pulled[name] = pulled
	w.mu.Unlock()
	w.introduce()
}

func (w *world) introduce() {
	for _, n := range w.nodes {
		for _, other := range w.nodes {
			n.Meet(Peer{other.peers.self, parse(other.version), other.Info(other.name).Exports, !w.pulled[n.name] && !w.pulled[other.name]})
		}
	}
	synctest.Wait()
}

// in runs fn as a turn of the root.
func (n *node) in(fn func(*Actor)) {
	if err := n.root.Run(context.Background(), func() { fn(n.root) }); err != nil {
		n.w.t.Fatal(err)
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
			n.w.t.Error(err)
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

// journal records the methods that reach it, and answers with the method's name.
type journal struct {
	mu      sync.Mutex
	entries []string
}

func (j *journal) add(entry string) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.entries = append(j.entries, entry)
}

func (j *journal) handle(m *Message) (Values, error) {
	j.add(m.Method)
	return Pack(m.Method)
}

func (j *journal) export(a *Actor) { mustExport(a, "log", j.handle) }

func (j *journal) want(t *testing.T, want string) {
	t.Helper()
	synctest.Wait()
	j.mu.Lock()
	defer j.mu.Unlock()
	expect(t, strings.Join(j.entries, " "), want)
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

func pack(values ...any) Values      { return must(Pack(values...)) }
func parse(text string) crdt.Version { return must(crdt.ParseVersion(text)) }
