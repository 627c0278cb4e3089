package hostlib_test

import (
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
)

func letting(address, origins string) string {
	return `runs, events = 0, luat.http.events()
		return luat.http.serve(` + address + `, {["/"] = function() runs = runs + 1 end, ["GET /events"] = events,
			["OPTIONS /own"] = function() return "own" end, ["routed.test/routed"] = print}, {origins = {` + origins + `}}).address`
}

func TestOtherSitesAreRefused(t *testing.T) {
	r := newTestNode(t)
	address := r.swap(letting("0", `"HTTPS://Shop.test:443/"`))
	for _, c := range []struct {
		method, want string
		headers      []string
	}{
		{"POST", "204", nil},
		{"POST", "204", []string{"Origin", "http://" + address}},
		{"POST", "204", []string{"Sec-Fetch-Site", "same-origin"}},
		{"POST", "204", []string{"Sec-Fetch-Site", "cross-site", "Origin", "https://shop.test"}},
		{"GET", "204", []string{"Sec-Fetch-Site", "cross-site"}},
		{"POST", "403", []string{"Sec-Fetch-Site", "cross-site", "Origin", "http://shop.test"}},
		{"PUT", "403", []string{"Sec-Fetch-Site", "same-site", "Origin", "http://127.0.0.1:1"}},
		{"POST", "403", []string{"Origin", "null"}},
		{"OPTIONS", "403", []string{"Origin", "https://other.test", "Access-Control-Request-Method", "PUT"}},
		{"GET", "204", []string{"Host", "LocalHost.:80"}},
		{"GET", "204", []string{"Host", "[::1]:80"}},
		{"GET", "204", []string{"Host", "kiosk.localhost"}},
		{"GET", "204", []string{"Host", "shop.test"}},
		{"GET", "204", []string{"Host", "routed.test:80"}},
		{"GET", "403", []string{"Host", "other.test:80"}},
		{"GET", "403", []string{"Host", "localhost.other.test"}},
	} {
		r.run(`runs = 0`)
		got, _ := ask(c.method, address, "/", nil, c.headers...)
		if ran := r.run(`return runs`) == "1"; got[:3] != c.want || ran != (c.want == "204") {
			t.Errorf("%s %q: got %s, want %s; the handler ran: %v", c.method, c.headers, got, c.want, ran)
		}
	}
	r.logged("list it in the `origins`")
	for _, origin := range []string{"shop.test", "*", "null", "https://*.shop.test", "https://shop.test/cart", "https://u@shop.test"} {
		r.fails(letting("0", `"`+origin+`"`), "wanted one site")
	}
	r.fails(`luat.http.serve(0, {}, {origin = {}})`, `did you mean "origins"?`)
}

func TestANamedSiteMayAskAndRead(t *testing.T) {
	r := newTestNode(t)
	address := r.swap(letting("0", `"https://shop.test"`))
	preflight := []string{"Origin", "https://shop.test", "Access-Control-Request-Method", "PUT", "Access-Control-Request-Headers", "content-type"}
	got, header := ask(http.MethodOptions, address, "/", nil, preflight...)
	allowed := func(what string) string { return header.Get("Access-Control-Allow-" + what) }
	equal(t, strings.Join([]string{got, allowed("Origin"), allowed("Methods"), allowed("Headers")}, " "), "204 https://shop.test PUT content-type")
	r.gives(`return runs`, "0")
	got, _ = ask(http.MethodOptions, address, "/own", nil, preflight...)
	equal(t, got, "200 own")
	_, header = ask(http.MethodGet, address, "/", nil, "Origin", "https://other.test")
	equal(t, allowed("Origin"), "")
}

func TestAKeptSocketTakesTheNewOrigins(t *testing.T) {
	r := newTestNode(t)
	address := r.swap(letting("0", `"https://old.test"`))
	request := must(http.NewRequest(http.MethodGet, "http://"+address+"/events", nil))
	request.Header.Set("Origin", "https://old.test")
	stream, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		t.Fatal(err)
	}
	defer stream.Body.Close()

	equal(t, r.swap(letting("0", `"https://new.test"`)), address)
	r.run(`events:send("secret")`)
	equal(t, string(must(io.ReadAll(stream.Body))), "")
	for origin, want := range map[string]string{"https://old.test": "403", "https://new.test": "204"} {
		got, _ := ask(http.MethodPost, address, "/", nil, "Origin", origin)
		equal(t, got[:3], want)
	}
}

// loopbackMachine listens on loopback whatever is asked, as a spec's machine does.
type loopbackMachine struct{ hostlib.Machine }

func (m loopbackMachine) Listen(string) (net.Listener, error) { return m.Machine.Listen("127.0.0.1:0") }

func TestAServerOnEveryInterfaceHasAnyName(t *testing.T) {
	address := newTestNode(t, func(c *hostlib.Config) { c.Machine = loopbackMachine{c.Machine} }).swap(letting(`":0"`, ""))
	got, _ := ask(http.MethodPost, address, "/", nil, "Host", "pi.local", "Origin", "http://pi.local")
	equal(t, got, "204")
	got, _ = ask(http.MethodPost, address, "/", nil, "Host", "pi.local", "Origin", "http://other.test")
	equal(t, got[:3], "403")
}
