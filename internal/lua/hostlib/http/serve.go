package http

import (
	"errors"
	"io"
	"maps"
	"net/http"
	"strconv"
	"strings"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luavm"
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
	body := requestBody{space: s.bodySpace}
	defer body.release()
	if refused := body.read(w, r); refused != nil {
		return refused
	}
	// The turn can outlast this call if the client leaves, so it gets a copy to put the path's values in.
	own, text := r.WithContext(r.Context()), body.text.String()
	replies := make(chan reply, 1)
	err := s.config.Do(r.Context(), func() { replies <- s.dispatch(own, text) })
	if failure, ok := errors.AsType[*actor.Error](err); ok && failure.Kind == actor.Unsaved {
		// It has no Retry-After, since the handler has run.
		return func(w http.ResponseWriter) {
			http.Error(w, "the handler ran, but its change is not saved; the node's status has the cause", http.StatusServiceUnavailable)
		}
	}
	if err != nil || len(replies) == 0 {
		return unavailable()
	}
	return <-replies
}

// dispatch routes a request during a turn of the main actor.
func (s *socket) dispatch(r *http.Request, body string) reply {
	site := s.currentSite()
	if site == nil {
		return unavailable()
	}
	if err := s.check(site, r); err != nil {
		site.hint.Do(func() { s.config.Logger.Warn("luat.http.serve refused a request", "address", s.bound, "reason", err) })
		return refusal(http.StatusForbidden, err.Error())
	}
	if site.guard.letsIn(r) {
		return shared(r, s.route(site, r, body))
	}
	return s.route(site, r, body)
}

func (s *socket) route(site *site, r *http.Request, body string) reply {
	route, fallback := site.find(r)
	if isPreflight(r) && site.guard.letsIn(r) && (route == nil || route.method != http.MethodOptions) {
		return allowPreflight(r)
	}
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
	what, in := m.route.name, &incoming{match: m, body: body}
	results, err := b.Call(what, m.route.function, in.table())
	in.answered = true
	if errors.Is(err, hostlib.ErrBadRequest) {
		return in.refuseForm()
	}
	if err == nil {
		three := [...]lua.LValue{lua.LNil, lua.LNil, lua.LNil}
		copy(three[:], results)
		answer, wrong := readReply(m, three[0], three[1], three[2])
		if wrong == nil {
			return answer
		}
		// Raised through Call, a wrong result is logged and counted like any other failure.
		_, _ = b.Call(what, b.L.NewFunction(func(L *lua.LState) int {
			hostlib.Fail(L, "luat.http.serve", "in the reply to %q, %v", m.route.pattern, wrong)
			return 0
		}))
	}
	return refusal(http.StatusInternalServerError, "the handler failed; the node's log has the cause")
}

func readReply(m match, content, code, headers lua.LValue) (reply, error) {
	status := http.StatusOK
	n, _ := code.(lua.LNumber)
	switch {
	case n >= 200 && luavm.IsIndex(n, 599):
		status = int(n)
	case code != lua.LNil:
		return nil, luavm.Unwanted("the status", code, "a number from 200 to 599")
	case content == lua.LNil:
		status = http.StatusNoContent
	}
	header, err := readHeaders(headers)
	if err != nil {
		return nil, err
	}
	if handler, ok := luavm.Held[builtin](content); ok {
		return func(w http.ResponseWriter) {
			maps.Copy(w.Header(), header)
			handler.answer(w, m)
		}, nil
	}
	body, err := encodeBody(content, header)
	return func(w http.ResponseWriter) {
		maps.Copy(w.Header(), header)
		w.Header().Set("Content-Length", strconv.Itoa(len(body)))
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body) // fails only if the client has left
	}, err
}
