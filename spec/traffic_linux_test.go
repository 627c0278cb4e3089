package spec

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/coder/websocket"
	paho "github.com/eclipse/paho.mqtt.golang"
	"github.com/luat-go/luat-go/internal/sim/rig"
)

// carrier is one way for numbered lines to reach the app, which sends each back.
type carrier struct {
	name string
	// whole says that it carries messages, so that a line is not written in parts.
	whole bool
	// prepare returns Lua for the app's init, and what gives the far end once the app runs.
	// That Lua can use the functions of trafficApp; a port that it leaves in `port` is given to connect.
	prepare func(t *testing.T) (lua string, connect func(port string) io.ReadWriteCloser)
}

const trafficApp = `
	local name, port = %q, nil
	-- got counts a line, and returns what to send back.
	local function got(line)
		self[name] = (self[name] or 0) + 1
		return tostring(tonumber(line) == self[name] and self[name]) .. "\n"
	end
	local function opened(handle)
		if not handle.resumed then self["opened " .. name] = (self["opened " .. name] or 0) + 1 end
		return handle
	end
	local function echo(stream)
		for line in stream:lines() do stream:write(got(line)) end
	end
	%s
	self["port " .. name] = port`

var carriers = []carrier{
	{"udp", true, func(t *testing.T) (string, func(string) io.ReadWriteCloser) {
		return `local udp; udp = opened(luat.net.udp(0, function(data, from) udp:send(from, got(data)) end)); port = udp.port`, dialing(t, "udp")
	}},
	{"listen", false, func(t *testing.T) (string, func(string) io.ReadWriteCloser) {
		return `port = luat.net.listen(0, function(stream) echo(opened(stream)) end).port`, dialing(t, "tcp")
	}},
	{"dial", false, func(t *testing.T) (string, func(string) io.ReadWriteCloser) {
		device, err := net.Listen("tcp", "127.0.0.1:0")
		rig.Must(t, err)
		return fmt.Sprintf(`luat.spawn(echo, opened(luat.net.dial(%q, { keep = "device" })))`, device.Addr()), func(string) io.ReadWriteCloser {
			defer device.Close()
			conn, err := device.Accept()
			rig.Must(t, err)
			return conn
		}
	}},
	{"serial", false, func(t *testing.T) (string, func(string) io.ReadWriteCloser) {
		far, path := newSerialPort(t)
		return fmt.Sprintf(`luat.spawn(echo, opened(luat.serial(%q, { baud = 115200 })))`, path), func(string) io.ReadWriteCloser { return far }
	}},
	{"pipe", false, func(t *testing.T) (string, func(string) io.ReadWriteCloser) {
		fifo := func(name string) *os.File {
			path := filepath.Join(t.TempDir(), name)
			rig.Must(t, syscall.Mkfifo(path, 0o600))
			f, err := os.OpenFile(path, os.O_RDWR, 0)
			rig.Must(t, err)
			t.Cleanup(func() { f.Close() })
			return f
		}
		in, out := fifo("in"), fifo("out")
		lua := fmt.Sprintf(`luat.spawn(echo, opened(luat.exec.start{ "sh", "-c", 'cat "$0" & cat > "$1"', %q, %q, pipe = true, keep = "relay" }))`, in.Name(), out.Name())
		return lua, func(string) io.ReadWriteCloser {
			return struct {
				io.ReadCloser
				io.Writer
			}{out, in}
		}
	}},
	{"mqtt", true, func(t *testing.T) (string, func(string) io.ReadWriteCloser) {
		broker := startMosquitto(t, rig.New(t), "allow_anonymous true")
		t.Cleanup(func() { same(t, "the app's connections to the broker", strings.Count(broker.Stderr(), " as luat"), 1) })
		lua := fmt.Sprintf(`local client = opened(luat.mqtt.connect{ url = %q })
			client:subscribe("in", function(line) client:publish("out", got(line)) end)
			client:publish("ready", "yes", { retain = true })`, broker.url)
		return lua, func(string) io.ReadWriteCloser { return broker.device("ready", "in", "out") }
	}},
	{"websocket", true, func(t *testing.T) (string, func(string) io.ReadWriteCloser) {
		lua := `port = luat.http.serve(0, { ["/"] = luat.http.websocket(function(stream) echo(opened(stream)) end) }).port`
		return lua, func(port string) io.ReadWriteCloser {
			conn, _, err := websocket.Dial(t.Context(), "ws://127.0.0.1:"+port, nil) //nolint:bodyclose // the library closes it
			rig.Must(t, err)
			return websocket.NetConn(t.Context(), conn, websocket.MessageText)
		}
	}},
	{"websocket client", true, func(t *testing.T) (string, func(string) io.ReadWriteCloser) {
		accepted := make(chan net.Conn, 1)
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if conn, err := websocket.Accept(w, r, nil); err == nil {
				accepted <- websocket.NetConn(t.Context(), conn, websocket.MessageText)
			}
		}))
		t.Cleanup(server.Close)
		lua := fmt.Sprintf(`luat.spawn(echo, opened(luat.net.websocket("ws://%s", { keep = "server" })))`, server.Listener.Addr())
		return lua, func(string) io.ReadWriteCloser { return <-accepted }
	}},
}

func dialing(t *testing.T, network string) func(port string) io.ReadWriteCloser {
	return func(port string) io.ReadWriteCloser {
		conn, err := net.Dial(network, "127.0.0.1:"+port)
		rig.Must(t, err)
		return conn
	}
}

// flow sends 200 numbered lines a second, and checks those that come back.
type flow struct {
	carrier
	far            io.ReadWriteCloser
	sent, returned atomic.Int64
	wrong          atomic.Pointer[string]
}

func (f *flow) send(ctx context.Context) {
	tick := time.NewTicker(5 * time.Millisecond)
	defer tick.Stop()
	held := ""
	for ; ctx.Err() == nil; <-tick.C {
		// On a busy machine the kernel would drop datagrams, and that is not what is tested.
		if f.sent.Load()-f.returned.Load() > 100 {
			continue
		}
		text := held + fmt.Sprintf("%05d\n", f.sent.Add(1))
		if !f.whole {
			text, held = text[:len(text)-3], text[len(text)-3:] // so every swap finds half a line
		}
		_, _ = io.WriteString(f.far, text) // a loss shows in what returns
	}
	if held != "" {
		_, _ = io.WriteString(f.far, held)
	}
}

func (f *flow) receive() {
	lines := bufio.NewScanner(f.far)
	for lines.Scan() && lines.Text() == fmt.Sprint(f.returned.Load()+1) {
		f.returned.Add(1)
	}
	f.wrong.Store(new(fmt.Sprintf("%s: after line %d came %q, %v", f.name, f.returned.Load(), lines.Text(), lines.Err())))
}

func (f *flow) await(t *testing.T, lines int64) {
	t.Helper()
	rig.Await(t, fmt.Sprintf("line %d to return by %s", lines, f.name), func() bool { return f.returned.Load() >= lines || f.wrong.Load() != nil })
	if wrong := f.wrong.Load(); wrong != nil {
		t.Fatal(*wrong)
	}
}

func TestNumberedTrafficGoesOnThroughTenUpdates(t *testing.T) {
	t.Parallel()
	var source strings.Builder
	var connects []func(string) io.ReadWriteCloser
	for _, c := range carriers {
		lua, connect := c.prepare(t)
		fmt.Fprintf(&source, "do "+trafficApp+" end\n", c.name, lua)
		connects = append(connects, connect)
	}
	laptop := rig.New(t).Machine("laptop")
	node := laptop.Run(laptop.Write("app.lua", tally("1.0.0", onStart(source.String()))))
	laptop.AwaitVersion("1.0.0", "laptop")
	state := func(key string) string { return laptop.Call("laptop", "tally.get", key) }

	sending, stop := context.WithCancel(t.Context())
	defer stop()
	var senders sync.WaitGroup
	var flows []*flow
	for i, c := range carriers {
		f := &flow{carrier: c, far: connects[i](state("port " + c.name))}
		t.Cleanup(func() { f.far.Close() })
		senders.Go(func() { f.send(sending) })
		go f.receive()
		flows = append(flows, f)
	}
	updates := 10
	if testing.Short() {
		updates = 3
	}
	for update := 1; update <= updates; update++ {
		for _, f := range flows {
			f.await(t, f.sent.Load()+5)
		}
		version := fmt.Sprintf("1.%d.0", update)
		if update == (updates+1)/2 {
			laptop.Fail(1, "this one fails", publishing(laptop, tally(version, onStart(source.String()+` luat.sleep(0.1) error("this one fails")`)))...)
		} else {
			publishFrom(t, laptop, tally(version, onStart(source.String())))
		}
	}
	stop()
	senders.Wait()
	for _, f := range flows {
		f.await(t, f.sent.Load())
		same(t, "the lines that came by "+f.name, state(f.name), fmt.Sprint(f.sent.Load()))
		same(t, "how often "+f.name+" was opened", state("opened "+f.name), "1")
	}
	same(t, "the app's errors", laptop.Status().Node("laptop").Errors, 0)
	node.Stop()
}

// device is a client that publishes each write on one topic, and reads another. It returns once something is on the topic ready.
func (b *mosquitto) device(ready, writes, reads string) io.ReadWriteCloser {
	client := paho.NewClient(paho.NewClientOptions().AddBroker(b.url).SetClientID("device").SetAutoReconnect(false))
	done := func(token paho.Token) { token.Wait(); rig.Must(b.t, token.Error()) }
	done(client.Connect())
	r, w := io.Pipe()
	var isReady atomic.Bool
	done(client.Subscribe(reads, 1, func(_ paho.Client, m paho.Message) { _, _ = w.Write(m.Payload()) }))
	done(client.Subscribe(ready, 1, func(paho.Client, paho.Message) { isReady.Store(true) }))
	rig.Await(b.t, "the app to subscribe", isReady.Load)
	return mqttDevice{r, client, writes}
}

type mqttDevice struct {
	*io.PipeReader
	client paho.Client
	topic  string
}

func (d mqttDevice) Write(p []byte) (int, error) {
	d.client.Publish(d.topic, 1, false, string(p))
	return len(p), nil
}

func (d mqttDevice) Close() error {
	defer d.client.Disconnect(0)
	return d.PipeReader.Close()
}
