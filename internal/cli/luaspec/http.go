package luaspec

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
	luahttp "github.com/luat-go/luat-go/internal/lua/hostlib/http"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

const (
	loopback = "127.0.0.1"
	maxBody  = 64 << 20
)

// listener is a socket that its fakeMachine lists while it is open.
type listener struct {
	net.Listener
	machine *fakeMachine
	port    int
}

func (f *fakeMachine) Listen(address string) (net.Listener, error) {
	opened, err := f.network.Host(loopback).Listen(address)
	if err != nil {
		return nil, err
	}
	_, port, _ := net.SplitHostPort(opened.Addr().String())
	l := &listener{Listener: opened, machine: f}
	l.port, _ = strconv.Atoi(port)
	f.listeners.Store(l.port, l)
	return l, nil
}

func (l *listener) Close() error {
	l.machine.listeners.CompareAndDelete(l.port, l)
	return l.Listener.Close()
}

// dial connects to that port, or to the only one if it is 0.
func (f *fakeMachine) dial(ctx context.Context, port int) (net.Conn, error) {
	var open []int
	for key := range f.listeners.Range {
		open = append(open, key.(int))
	}
	slices.Sort(open)
	switch {
	case len(open) == 0:
		return nil, errors.New("the app serves no HTTP on this node")
	case port == 0 && len(open) == 1:
		port = open[0]
	case !slices.Contains(open, port):
		return nil, fmt.Errorf("the app serves the ports %v; give one of them as `port`", open)
	}
	return f.network.Host("browser").Dial(ctx, net.JoinHostPort(loopback, strconv.Itoa(port)))
}

func headersOf(o luavm.OptionTable) http.Header {
	header := http.Header{}
	for name, value := range o.Texts("headers") {
		header.Set(name, value)
	}
	return header
}

// prepare reads a call's route and options, and returns what sends the request. Redirects are not followed.
func (m *member) prepare(L *lua.LState, fn string) hostlib.Exchange {
	const wanted = `a route such as "GET /notes/7"`
	method, path := http.MethodGet, hostlib.Text(L, fn, 1, wanted)
	if !strings.HasPrefix(path, "/") {
		method, path, _ = strings.Cut(path, " ")
	}
	o := luavm.OptionalOptionsAt(L, fn, 2, "body", "form", "files", "cookies", "headers", "port")
	header := headersOf(o)
	body, contentType := bodyOf(L, fn, o)
	if contentType != "" && header.Get("Content-Type") == "" {
		header.Set("Content-Type", contentType)
	}
	addCookies(header, o.Texts("cookies"))
	request, err := http.NewRequest(method, luahttp.EscapeURL("http://localhost"+path), strings.NewReader(body))
	if err != nil || !strings.HasPrefix(path, "/") {
		luavm.ArgError(L, fn, 1, wanted)
	}
	request.Header, request.Host = header, header.Get("Host")
	port, fake := o.Int("port", 0, 65535, 0), m.fake
	m.live(L, fn)
	transport := &http.Transport{
		DisableKeepAlives: true, DisableCompression: true, ResponseHeaderTimeout: waitLimit,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) { return fake.dial(ctx, port) },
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
	status, body, headers, cookies := 0, []byte{}, map[string]string{}, map[string]string{}
	m.act(L, fn, func() error {
		ctx, cancel := m.withWaitLimit()
		defer cancel()
		response, err := send(ctx)
		if err != nil {
			return err
		}
		defer response.Body.Close()
		if isStream(response) {
			return errors.New("the response is a stream of events; open it with node:events")
		}
		status, cookies = response.StatusCode, cookiesOf(response)
		for name, values := range response.Header {
			headers[strings.ToLower(name)] = strings.Join(values, ", ")
		}
		body, err = io.ReadAll(io.LimitReader(response.Body, maxBody+1))
		if len(body) > maxBody {
			return fmt.Errorf("the response is past the limit of %d MiB", maxBody>>20)
		}
		return err
	})
	response := fields{
		"status": lua.LNumber(status), "headers": luavm.TextRecord(L, headers), "cookies": luavm.TextRecord(L, cookies), "body": lua.LString(body),
	}
	if strings.Contains(headers["content-type"], "json") {
		response["json"] = m.decodeJSON(string(body))
	}
	return luavm.Push(L, luavm.Record(L, response))
}

func (m *member) events(L *lua.LState) int {
	const fn = "node:events"
	send, list := m.prepare(L, fn), luavm.NewTable(0, 0)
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
func (t *testRun) collect(stream io.Reader, list *lua.LTable) {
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
		t.runToken <- struct{}{}
		text := strings.Join(lines, "\n")
		event := t.decodeJSON(text)
		if event.Type() != lua.LTTable {
			event = lua.LString(text)
		}
		luavm.Set(list, lua.LNumber(luavm.Len(list)+1), event)
		<-t.runToken
		lines = nil
	}
}
