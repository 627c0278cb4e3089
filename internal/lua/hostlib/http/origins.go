package http

import (
	"cmp"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/net/loopback"
	lua "github.com/yuin/gopher-lua"
)

var defaultPorts = map[string]string{"http": ":80", "https": ":443"}

// guard keeps the pages of other sites, open in some browser, away from a site's routes.
type guard struct {
	origins []string // of the sites that are let in, as a browser writes them
	hosts   []string // the names that the app has given: in its address, its origins and its routes
}

func newGuard(address string, o luavm.OptionTable) guard {
	g := guard{hosts: []string{loopback.Hostname(address)}}
	for _, given := range o.Strings("origins") {
		origin := strings.ToLower(strings.TrimSuffix(given, "/"))
		u, err := url.Parse(origin)
		if err != nil || u.Hostname() == "" || origin != u.Scheme+"://"+u.Host || strings.Contains(origin, "*") {
			o.RefusePart("origins", "an item of origins", lua.LString(given), `one site, such as "https://example.org:8443"`)
		}
		g.origins = append(g.origins, strings.TrimSuffix(origin, defaultPorts[u.Scheme]))
		g.hosts = append(g.hosts, loopback.Hostname(u.Host))
	}
	return g
}

// onLoopback reports whether only this machine can reach a socket that was asked for one address and got another.
func onLoopback(asked, bound string) bool {
	host := loopback.Hostname(asked)
	if _, err := netip.ParseAddr(host); err == nil || host == "" {
		return loopback.Is(asked)
	}
	return loopback.Is(bound)
}

// letsIn reports whether r comes from a page of one of the origins.
func (g guard) letsIn(r *http.Request) bool {
	return slices.Contains(g.origins, r.Header.Get("Origin"))
}

// check returns why r is refused, if it is.
func (g guard) check(r *http.Request, onLoopback bool) error {
	// No browser sends an empty Host.
	if onLoopback && r.Host != "" && !loopback.Is(r.Host) && !slices.Contains(g.hosts, loopback.Hostname(r.Host)) {
		return fmt.Errorf("a server on loopback does not answer as %.100q; use localhost, or list that site in the `origins` of luat.http.serve", r.Host)
	}
	// A browser lets any page open a WebSocket, with the user's cookies, and read it.
	harmless := (r.Method == http.MethodGet || r.Method == http.MethodHead) && r.Header["Upgrade"] == nil
	if harmless || g.letsIn(r) {
		return nil
	}
	// net/http would let OPTIONS pass, but a route without a method runs for that too.
	asPost := &http.Request{Method: http.MethodPost, Host: r.Host, Header: r.Header}
	if new(http.CrossOriginProtection).Check(asPost) != nil {
		return fmt.Errorf("the request comes from another site, %.100q; to let it in, list it in the `origins` of luat.http.serve",
			cmp.Or(r.Header.Get("Origin"), "unnamed"))
	}
	return nil
}

// shared lets the page that sent r read the reply. A handler's own headers replace these.
func shared(r *http.Request, answer reply) reply {
	return func(w http.ResponseWriter) {
		w.Header().Set("Access-Control-Allow-Origin", r.Header.Get("Origin"))
		w.Header().Set("Access-Control-Allow-Credentials", "true")
		w.Header().Set("Vary", "Origin")
		answer(w)
	}
}

// isPreflight reports whether r is a browser's question whether it may send a request.
func isPreflight(r *http.Request) bool {
	return r.Method == http.MethodOptions && r.Header.Get("Access-Control-Request-Method") != ""
}

func allowPreflight(r *http.Request) reply {
	return func(w http.ResponseWriter) {
		w.Header()["Access-Control-Allow-Methods"] = r.Header["Access-Control-Request-Method"]
		w.Header()["Access-Control-Allow-Headers"] = r.Header["Access-Control-Request-Headers"]
		w.WriteHeader(http.StatusNoContent)
	}
}
