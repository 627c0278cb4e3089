package hostlib

import (
	"context"
	"io"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

// reply writes a response once the actor's turn is over.
type reply func(w http.ResponseWriter)

func refusal(status int, text string) reply {
	return func(w http.ResponseWriter) {
		if status == http.StatusServiceUnavailable {
			w.Header().Set("Retry-After", "1")
		}
		http.Error(w, text, status)
	}
}

func unavailable() reply {
	return refusal(http.StatusServiceUnavailable, "the app is updating or has stopped")
}

func (s *socket) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("X-Content-Type-Options", "nosniff")
	s.prepare(w, r)(pacedWriter{w, http.NewResponseController(w)})
}

func (s *socket) prepare(w http.ResponseWriter, r *http.Request) reply {
	if r.RequestURI == "*" || strings.Contains(r.URL.EscapedPath()+"/", "/../") {
		return refusal(http.StatusBadRequest, "bad path")
	}
	body := requestBody{host: s.host}
	defer body.release()
	if refused := body.read(w, r); refused != nil {
		return refused
	}
	// The turn can outlast this call if the client leaves, so it gets its own request.
	own, text := r.Clone(r.Context()), body.text.String()
	replies := make(chan reply, 1)
	if err := s.do(r.Context(), func() { replies <- s.dispatch(own, text) }); err != nil || len(replies) == 0 {
		return unavailable()
	}
	return <-replies
}

// do is Config.Do. Without one, a request goes straight to the actor that serves the socket.
func (s *socket) do(ctx context.Context, fn func()) error {
	if do := s.host.config.Do; do != nil {
		return do(ctx, fn)
	}
	site := s.currentSite()
	if site == nil {
		return errEnded
	}
	done := make(chan struct{})
	site.binding.actor.Spawn(func() {
		defer close(done)
		if s.currentSite() == site {
			fn()
		}
	})
	select {
	case <-done:
		return nil
	case <-site.binding.version.over:
		return errEnded
	case <-ctx.Done():
		return ctx.Err()
	}
}

// dispatch routes a request during a turn of the main actor.
func (s *socket) dispatch(r *http.Request, body string) reply {
	site := s.currentSite()
	if site == nil {
		return unavailable()
	}
	route, fallback := site.find(r)
	if route == nil {
		return func(w http.ResponseWriter) { fallback.ServeHTTP(w, r) }
	}
	m := match{s, site, route, r}
	if route.builtin != nil {
		return func(w http.ResponseWriter) { route.builtin.answer(w, m) }
	}
	return site.binding.callHandler(m, body)
}

func (b *binding) callHandler(m match, body string) reply {
	what := "http " + m.route.pattern
	results, err := b.actor.Call(what, m.route.function, b.requestTable(m, body))
	if err == nil {
		results = append(results, lua.LNil, lua.LNil, lua.LNil)
		answer, wrong := b.readReply(m, results[0], results[1], results[2])
		if wrong == nil {
			return answer
		}
		// Raised through Call, a wrong result is logged and counted like any other failure.
		_, _ = b.actor.Call(what, b.root.NewFunction(func(L *lua.LState) int {
			fail(L, "luat.http.serve", "in the reply to %q, %v", m.route.pattern, wrong)
			return 0
		}))
	}
	return refusal(http.StatusInternalServerError, "the handler failed; the node's log has the cause")
}

func (b *binding) requestTable(m match, body string) *lua.LTable {
	r := m.request
	params := b.root.CreateTable(0, len(m.route.params))
	for _, name := range m.route.params {
		setField(params, name, lua.LString(r.PathValue(name)))
	}
	values := r.URL.Query()
	query := b.root.CreateTable(0, len(values))
	for _, name := range slices.Sorted(maps.Keys(values)) {
		setField(query, name, lua.LString(values.Get(name)))
	}
	headers := b.headerTable(r.Header)
	setField(headers, "host", lua.LString(r.Host))

	t := b.root.CreateTable(0, 7)
	setField(t, "method", lua.LString(r.Method))
	setField(t, "path", lua.LString(r.URL.Path))
	setField(t, "params", params)
	setField(t, "query", query)
	setField(t, "headers", headers)
	setField(t, "body", lua.LString(body))
	setField(t, "remote", lua.LString(r.RemoteAddr))
	return t
}

func (b *binding) readReply(m match, content, code, headers lua.LValue) (reply, error) {
	status := http.StatusOK
	switch n, _ := code.(lua.LNumber); {
	case n >= 200 && isIndex(n, 599):
		status = int(n)
	case code != lua.LNil:
		return nil, unwanted("the status", code, "a number from 200 to 599")
	case content == lua.LNil:
		status = http.StatusNoContent
	}
	header, err := readHeaders(headers)
	if err != nil {
		return nil, err
	}
	if handler, ok := held(content).(builtin); ok {
		return func(w http.ResponseWriter) {
			maps.Copy(w.Header(), header)
			handler.answer(w, m)
		}, nil
	}
	body, err := b.encodeBody(content, header)
	return func(w http.ResponseWriter) {
		maps.Copy(w.Header(), header)
		w.Header().Set("Content-Length", strconv.Itoa(len(body)))
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body) // fails only if the client has left
	}, err
}
