package luaspec

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/sim/simnet"
	lua "github.com/yuin/gopher-lua"
)

const (
	loopback = "127.0.0.1"
	maxBody  = 64 << 20
)

// ports is a node's own loopback network, which no cut affects.
type ports struct {
	mu   sync.Mutex
	net  *simnet.Net
	open map[int]*port
}

type port struct {
	net.Listener
	ports *ports
}

func (p *port) number() int {
	_, text, _ := net.SplitHostPort(p.Addr().String())
	number, _ := strconv.Atoi(text)
	return number
}

func (p *port) Close() error {
	p.ports.mu.Lock()
	maps.DeleteFunc(p.ports.open, func(_ int, other *port) bool { return other == p })
	p.ports.mu.Unlock()
	return p.Listener.Close()
}

func (p *ports) listen(address string) (net.Listener, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.net == nil {
		p.net, p.open = simnet.New(1), map[int]*port{}
	}
	listener, err := p.net.Host(loopback).Listen(address)
	if err != nil {
		return nil, err
	}
	opened := &port{listener, p}
	p.open[opened.number()] = opened
	return opened, nil
}

// reset breaks every connection, as the end of a process does.
func (p *ports) reset() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.net != nil {
		p.net.Kill(loopback)
	}
	p.net, p.open = nil, nil
}

// dial connects to that port, or to the only one if number is 0.
func (p *ports) dial(ctx context.Context, number int) (net.Conn, error) {
	p.mu.Lock()
	network, open := p.net, slices.Sorted(maps.Keys(p.open))
	p.mu.Unlock()
	switch {
	case len(open) == 0:
		return nil, errors.New("the app serves no HTTP on this node")
	case number == 0 && len(open) == 1:
		number = open[0]
	case !slices.Contains(open, number):
		return nil, fmt.Errorf("the app serves the ports %v; give one of them as `port`", open)
	}
	return network.Host("browser").Dial(ctx, net.JoinHostPort(loopback, strconv.Itoa(number)))
}

// sender sends a prepared request.
type sender func(context.Context) (*http.Response, error)

// prepare reads a call's route and options, and returns what sends the request. Redirects are not followed.
func (m *member) prepare(L *lua.LState, fn string) sender {
	const wanted = `a route such as "GET /notes/7"`
	method, path := http.MethodGet, text(L, fn, 1, wanted)
	if !strings.HasPrefix(path, "/") {
		method, path, _ = strings.Cut(path, " ")
	}
	o := optionsAt(L, fn, 2, "body", "headers", "port")
	body, header := o.get("body"), http.Header{}
	if body != lua.LNil && body.Type() != lua.LTString {
		var err error
		if body, err = m.callJSON("encode", body); err != nil {
			L.RaiseError("%s: the body: %v", fn, err)
		}
		header.Set("Content-Type", "application/json")
	}
	for name, value := range o.texts("headers") {
		header.Set(name, value)
	}
	request, err := http.NewRequest(method, "http://localhost"+path, strings.NewReader(lua.LVAsString(body)))
	if err != nil || !strings.HasPrefix(path, "/") {
		luavm.ArgError(L, fn, 1, wanted)
	}
	request.Header, request.Host = header, header.Get("Host")
	number := int(option[lua.LNumber](o, "port", "a number"))
	m.live(L, fn)
	transport := &http.Transport{
		DisableKeepAlives: true, DisableCompression: true, ResponseHeaderTimeout: patience,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) { return m.ports.dial(ctx, number) },
	}
	return func(ctx context.Context) (*http.Response, error) {
		return transport.RoundTrip(request.WithContext(ctx))
	}
}

func isStream(response *http.Response) bool {
	return strings.HasPrefix(response.Header.Get("Content-Type"), "text/event-stream")
}

func (m *member) http(L *lua.LState) int {
	const fn = "node:http"
	send := m.prepare(L, fn)
	status, body, headers := 0, []byte{}, map[string]string{}
	m.act(L, fn, func() error {
		ctx, cancel := m.patient()
		defer cancel()
		response, err := send(ctx)
		if err != nil {
			return err
		}
		defer response.Body.Close()
		if isStream(response) {
			return errors.New("the response is a stream of events; open it with node:events")
		}
		status = response.StatusCode
		for name, values := range response.Header {
			headers[strings.ToLower(name)] = strings.Join(values, ", ")
		}
		if body, err = io.ReadAll(io.LimitReader(response.Body, maxBody+1)); len(body) > maxBody {
			return fmt.Errorf("the response is past the limit of %d MiB", maxBody>>20)
		}
		return err
	})
	response := fields{"status": lua.LNumber(status), "headers": luavm.TextRecord(L, headers), "body": lua.LString(body)}
	if strings.Contains(headers["content-type"], "json") {
		response["json"], _ = m.callJSON("decode", response["body"]) // nil tells of a body that is not JSON
	}
	return luavm.Push(L, luavm.Record(L, response))
}

func (m *member) events(L *lua.LState) int {
	const fn = "node:events"
	send, list := m.prepare(L, fn), L.NewTable()
	m.act(L, fn, func() error {
		response, err := send(m.ctx)
		if err != nil {
			return err
		}
		if !isStream(response) {
			response.Body.Close()
			return fmt.Errorf("the response is %s, and not a stream of events", response.Status)
		}
		m.tasks.Go(func() {
			defer response.Body.Close()
			m.collect(response.Body, list)
		})
		return nil
	})
	return luavm.Push(L, list)
}

// collect appends each event to list, decoded if it is a JSON object or array.
func (t *trial) collect(stream io.Reader, list *lua.LTable) {
	scanner := bufio.NewScanner(stream)
	scanner.Buffer(nil, maxBody)
	var lines []string
	for scanner.Scan() {
		if data, ok := strings.CutPrefix(scanner.Text(), "data:"); ok {
			lines = append(lines, strings.TrimPrefix(data, " "))
		}
		if len(scanner.Bytes()) > 0 || lines == nil {
			continue
		}
		t.baton <- struct{}{}
		var event lua.LValue = lua.LString(strings.Join(lines, "\n"))
		if decoded, _ := t.callJSON("decode", event); decoded.Type() == lua.LTTable {
			event = decoded
		}
		luavm.Set(list, lua.LNumber(luavm.Len(list)+1), event)
		<-t.baton
		lines = nil
	}
}
