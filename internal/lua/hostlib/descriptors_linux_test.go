package hostlib_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"runtime/debug"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
)

const share = 32

// tightMachine has a limit of four shares, of which the rest of the process has others open.
type tightMachine struct {
	hostlib.Machine
	others func() int
}

func (m tightMachine) Descriptors() (limit, open int) { return 4 * share, m.others() }

func newTightNode(t *testing.T, others func() int) *testNode {
	return newTestNode(t, func(c *hostlib.Config) { c.Machine = tightMachine{c.Machine, others} })
}

func none() int { return 0 }

// newSockets returns a function that counts the open sockets that are new since this call.
func newSockets() func() int {
	list := func() (sockets []string) {
		for _, fd := range must(os.ReadDir("/proc/self/fd")) {
			if name, _ := os.Readlink("/proc/self/fd/" + fd.Name()); strings.HasPrefix(name, "socket:") {
				sockets = append(sockets, name)
			}
		}
		return sockets
	}
	old := list()
	return func() int {
		return len(slices.DeleteFunc(list(), func(name string) bool { return slices.Contains(old, name) }))
	}
}

// hoard is Lua that keeps what expression gives until that fails, and returns how many it got and the error.
func hoard(expression string) string {
	return `kept = {} local _, why = pcall(function() for i = 1, 1000 do kept[i] = ` + expression + ` end end) return #kept, why`
}

func TestEachWayToOpenSomethingIsCountedAndEndsWithItsVersion(t *testing.T) {
	for expression, want := range map[string]int{
		`io.open("/dev/null")`:          share,
		`io.lines("/dev/null")`:         share,
		`io.output("/dev/null")`:        share,
		`io.tmpfile()`:                  share,
		`io.popen("exec sleep 60")`:     share / 4,
		`luat.lines("/proc/self/stat")`: share,
		`luat.exec.start{"sleep", 60}`:  share / 4,
		`luat.http.serve(0, {})`:        share / 2,
	} {
		t.Run(expression, func(t *testing.T) {
			t.Parallel()
			r := newTightNode(t, none)
			var refusals atomic.Int32
			r.version.Refused = func(error) { refusals.Add(1) }
			count, why, _ := strings.Cut(r.run(hoard(expression)), " ")
			equal(t, count, fmt.Sprint(want))
			equal(t, strings.Contains(why, "too many open files: the app holds its limit of 32 descriptors"), true)
			equal(t, refusals.Load(), 1)
			for _, other := range []string{
				`os.execute("true")`, `loadfile("/dev/null")`, `luat.exec.run{"true"}`, `luat.http.request{url = "http://127.0.0.1:1"}`,
			} {
				r.fails(other, "too many open files")
			}

			old := r.version
			equal(t, r.swap(`return io.type(io.open("/dev/null"))`), "file")
			eventually(t, "the old version holds nothing", func() bool { _, err := old.Take(share); return err == nil })
		})
	}
}

func TestWhatIsClosedOrDroppedNoLongerCounts(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Connection", "close") }))
	defer server.Close()
	for _, statement := range []string{
		`io.open("/dev/null"):close()`, `io.open("/dev/null"):read("*a")`, `io.open("/no/such/file")`, `loadfile("/dev/null")`,
		`for _ in io.lines("/proc/self/stat") do break end`, `for _ in luat.lines("/proc/self/stat") do break end`,
		`io.popen("true"):read("*a")`, `os.execute("true")`, `luat.exec.run{"true"}`, `luat.http.serve(0, {}):cancel()`,
		`luat.http.request{url = "` + server.URL + `"}`,
	} {
		newTightNode(t, none).gives(fmt.Sprintf(`for _ = 1, %d do %s end`, 3*share, statement), "")
	}
}

func TestConnectionsOfRequestsThatHaveTimedOutMakeWay(t *testing.T) {
	silent := must(net.Listen("tcp", "127.0.0.1:0"))
	defer silent.Close()
	newTightNode(t, none).run(fmt.Sprintf(`for _ = 1, %d do
		local _, why = pcall(luat.http.request, {url = "https://%s", timeout = 0.005})
		assert(why:find("timeout"), why)
	end`, 2*share, silent.Addr()))
}

func TestTheReserveHoldsBesideAProgramWithManyDescriptors(t *testing.T) {
	sockets := newSockets()
	r := newTightNode(t, func() int { return sockets() + 3*share - 10 })
	count, why, _ := strings.Cut(r.swap(hoard(`luat.http.serve(0, {})`)), " ")
	equal(t, count, "8")
	equal(t, strings.Contains(why, "the node needs the rest"), true)

	// The servers wait to be claimed, and make way.
	equal(t, r.swap(`kept = {} for i = 1, 8 do kept[i] = luat.http.serve("localhost:0", {}) end return #kept`), "8")

	full := newTightNode(t, func() int { return 4 * share })
	equal(t, strings.Fields(full.run(hoard(`io.open("/dev/null")`)))[0], fmt.Sprint(share/8))
}

func TestClientsHaveAShareOfTheirOwn(t *testing.T) {
	r := newTightNode(t, none)
	address := r.swap(serving(`["/"] = function() return "ok" end`))
	request := func(conn net.Conn) {
		must(io.WriteString(conn, "GET / HTTP/1.1\r\nHost: localhost\r\n\r\n"))
		response, err := http.ReadResponse(bufio.NewReader(conn), nil)
		if err != nil {
			t.Fatal(err)
		}
		defer response.Body.Close()
		equal(t, string(must(io.ReadAll(response.Body))), "ok")
	}
	const flood = 3 * share
	sockets := newSockets()
	var clients []net.Conn
	for range flood {
		conn := must(net.Dial("tcp", address))
		defer conn.Close()
		clients = append(clients, conn)
	}
	accepted := func() int { return sockets() - flood }
	eventually(t, "the share is full, and one more waits", func() bool { return accepted() > share })
	equal(t, strings.Fields(r.run(hoard(`io.open("/dev/null")`)))[0], fmt.Sprint(share-2))
	r.run(`for _, f in ipairs(kept) do f:close() end`)
	equal(t, accepted(), share+1)

	// Each stays connected after its answer, and so must make way for the next.
	for _, conn := range clients {
		request(conn)
	}
}
