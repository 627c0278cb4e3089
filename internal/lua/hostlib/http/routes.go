package http

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync"

	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// site is the routes of one call of luat.http.serve. They never change.
type site struct {
	binding *binding
	mux     *http.ServeMux
	guard   guard
	hint    sync.Once // logs the first refusal
}

// route has either a Lua function or a builtin.
type route struct {
	pattern  string
	name     string // in the log
	method   string
	host     string
	params   []string
	function *lua.LFunction
	builtin  builtin
}

// builtin is a handler that answers outside the actor's turn.
type builtin interface {
	answer(w http.ResponseWriter, m match)
}

// match is a request, and where it was routed.
type match struct {
	socket  *socket
	site    *site
	route   *route
	request *http.Request
}

// ServeHTTP lets a ServeMux hold the route. The mux only matches; see site.find.
func (*route) ServeHTTP(http.ResponseWriter, *http.Request) {}

func newSite(b *binding, routes *lua.LTable, g guard) (*site, error) {
	s := &site{binding: b, mux: http.NewServeMux(), guard: g}
	var err error
	luavm.Each(routes, func(key, handler lua.LValue) bool {
		var r *route
		if r, err = newRoute(key, handler); err == nil {
			err = s.add(r)
		}
		return err == nil
	})
	return s, err
}

func newRoute(key, handler lua.LValue) (*route, error) {
	pattern, ok := key.(lua.LString)
	if !ok {
		return nil, luavm.Unwanted("a route's key", key, `a pattern such as "GET /items/{id}"`)
	}
	r := &route{pattern: string(pattern), name: "http " + string(pattern)}
	r.function, _ = handler.(*lua.LFunction)
	r.builtin, _ = luavm.Held[builtin](handler)
	if r.function == nil && r.builtin == nil {
		return nil, luavm.Unwanted(fmt.Sprintf("the handler of %q", r.pattern), handler,
			"a function, luat.http.files(dir), luat.http.events() or luat.http.websocket(fn)")
	}
	// net/http accepts these two slips, as a method and a host that no request has.
	before, path, _ := strings.Cut(r.pattern, "/")
	cut := strings.LastIndexAny(before, " \t") + 1
	r.method, r.host = strings.TrimSpace(before[:cut]), before[cut:]
	if r.method != strings.ToUpper(r.method) {
		return nil, fmt.Errorf("route %q: write the method in capitals", r.pattern)
	}
	if r.host != "" && r.host != "localhost" && !strings.Contains(r.host, ".") {
		return nil, fmt.Errorf(`route %q: the path must start with "/", as in "GET /items/{id}"`, r.pattern)
	}
	for segment := range strings.SplitSeq(path, "/") {
		if name, found := strings.CutPrefix(segment, ":"); found && name != "" {
			return nil, fmt.Errorf("route %q: write a parameter as {%s}, or a colon as %%3A", r.pattern, name)
		}
		if strings.HasPrefix(segment, "{") && segment != "{$}" {
			r.params = append(r.params, strings.Trim(segment, "{.}"))
		}
	}
	return r, nil
}

// add turns the mux's panic at a bad pattern into an error, without its Go file names.
func (s *site) add(r *route) (err error) {
	defer func() {
		problem := recover()
		if problem == nil {
			return
		}
		message := fmt.Sprint(problem)
		for {
			before, rest, found := strings.Cut(message, " (registered at ")
			if !found {
				break
			}
			_, rest, _ = strings.Cut(rest, ".go:")
			_, rest, _ = strings.Cut(rest, ")")
			message = before + rest
		}
		err = errors.New("bad route: " + strings.Join(strings.Fields(message), " "))
	}()
	s.mux.Handle(r.pattern, r)
	s.guard.hosts = append(s.guard.hosts, strings.ToLower(r.host))
	return nil
}

// find returns the route for r and fills in r's path values, or else the mux's own 404, 405 or redirect.
func (s *site) find(r *http.Request) (*route, http.Handler) {
	handler, _ := s.mux.Handler(r)
	found, ok := handler.(*route)
	if !ok {
		return nil, handler
	}
	if len(found.params) > 0 {
		s.mux.ServeHTTP(nil, r)
	}
	return found, nil
}

// rest returns the part of the path that follows the last slash of the route's pattern.
func (m match) rest() (string, error) {
	parts := strings.SplitN(m.request.URL.EscapedPath(), "/", strings.Count(m.route.pattern, "/")+1)
	return url.PathUnescape(parts[len(parts)-1])
}
