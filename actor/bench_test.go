package actor

import (
	"context"
	"reflect"
	"testing"
)

// benchmarkPair runs fn in node a's root actor, with a reference to an export on node to. Frames go by channels.
func benchmarkPair(b *testing.B, to string, fn func(*Actor, Ref)) {
	systems, roots := map[string]*System{}, map[string]*Actor{}
	frames := map[string]chan []byte{"a": make(chan []byte, 1<<16), "b": make(chan []byte, 1<<16)}
	for name, other := range map[string]string{"a": "b", "b": "a"} {
		s := must(New(Config{Node: Node{name, name}, Send: func(to string, frame []byte, _ bool) { frames[to] <- frame }}))
		defer s.Close()
		systems[name], roots[name] = s, s.Begin(parse("1.0.0"), Options{})
		mustExport(roots[name], "echo", func(m *Message) (Values, error) { return m.Args, nil })
		s.Resume()
		s.Meet(Peer{Node: Node{other, other}, Connected: true})
		go func() {
			for {
				select {
				case frame := <-frames[name]:
					_ = s.Receive(other, frame)
				case <-b.Context().Done():
					return
				}
			}
		}()
	}
	b.ReportAllocs()
	b.ResetTimer()
	if err := roots["a"].Run(context.Background(), func() { fn(roots["a"], systems["a"].Ref("echo", to)) }); err != nil {
		b.Fatal(err)
	}
}

func BenchmarkMessages(b *testing.B) {
	args := pack(1, "some text")
	for _, to := range []struct{ name, node string }{{"local", "a"}, {"remote", "b"}} {
		b.Run(to.name+"/call", func(b *testing.B) {
			benchmarkPair(b, to.node, func(a *Actor, echo Ref) {
				for range b.N {
					must(a.Await(must(a.Call(echo, "m", args))))
				}
			})
		})
		b.Run(to.name+"/send", func(b *testing.B) {
			benchmarkPair(b, to.node, func(a *Actor, echo Ref) {
				for range b.N {
					if err := a.Send(echo, "m", args); err != nil {
						b.Error(err)
					}
				}
				must(a.Await(must(a.Call(echo, "m", args))))
			})
		})
	}
}

func BenchmarkCheckpointOfAQueue(b *testing.B) {
	benchmarkPair(b, "absent", func(a *Actor, absent Ref) {
		args := pack(make([]byte, 200))
		for range 10_000 {
			must(a.Call(absent, "m", args))
		}
		b.ResetTimer()
		for range b.N {
			must(a.Call(absent, "m", args))
			a.system.Checkpoint()
		}
	})
}

func TestAnEnvelopeIsASmallObject(t *testing.T) {
	if size := reflect.TypeFor[envelope]().Size(); size > 512 {
		t.Errorf("it has %d bytes, which makes a message a quarter slower", size)
	}
}
