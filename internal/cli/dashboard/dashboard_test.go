package dashboard

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/storage/logbook"
	"github.com/luat-go/luat-go/internal/vitals"
)

type fakeFleet struct {
	Fleet
	actions chan string
}

func (fakeFleet) Watch(_ context.Context, each func([]protocol.Status)) {
	each([]protocol.Status{{Name: "pi", App: "clicks", LastSeen: time.Unix(1<<40, 0)}})
}

func (fakeFleet) Messages(context.Context, string) (list []protocol.Message, _ error) {
	for i := range shownGroups {
		list = append(list, protocol.Message{State: "queued", To: fmt.Sprint(i)})
	}
	for _, args := range []string{"[1]", "[2]"} {
		list = append(list, protocol.Message{State: "dead", Export: "till", Method: "pay", Args: []byte(args)})
	}
	return list, nil
}

func (f fakeFleet) DropMessages(_ context.Context, id string, held bool) (int, error) {
	f.actions <- fmt.Sprint("drop ", id, " ", held)
	return 0, nil
}

func (fakeFleet) FollowLogs(context.Context, int, func(logbook.Entry)) {}
func (fakeFleet) Rollouts(context.Context) ([]client.Progress, error)  { return nil, nil }
func (fakeFleet) Members() []mesh.Member {
	return []mesh.Member{{ID: "liar", Description: mesh.Description{Name: "gone"}}}
}
func (fakeFleet) CutOff() bool                                { return false }
func (fakeFleet) Warnings([]protocol.Status) []vitals.Warning { return nil }

func (fakeFleet) History(_ context.Context, app string) (string, []client.Entry, error) {
	return app, []client.Entry{{Hash: "newest", At: time.Unix(1<<40, 0)}}, nil
}

func (f fakeFleet) Promote(_ context.Context, app string, _ client.Wait) (client.Rollout, error) {
	f.actions <- "promote " + app
	return client.Rollout{}, nil
}

func (f fakeFleet) Rollback(_ context.Context, app, version string, discardState bool, _ client.Wait) (client.Rollout, error) {
	f.actions <- fmt.Sprint("rollback ", app, " ", version, " ", discardState)
	return client.Rollout{}, nil
}

func serve(t *testing.T, role string) (*Server, fakeFleet) {
	t.Helper()
	server, err := Listen("")
	if err != nil {
		t.Fatal(err)
	}
	fleet, done := fakeFleet{actions: make(chan string, 100)}, make(chan error)
	go func() { done <- server.Serve(t.Context(), Config{Fleet: fleet, Role: role}) }()
	t.Cleanup(func() {
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
	return server, fleet
}

type reply struct {
	status int
	header http.Header
	body   io.Reader
}

// ask posts body, or gets url if there is none. Headers come in pairs.
func ask(t *testing.T, url, body string, headers ...string) reply {
	t.Helper()
	method := http.MethodGet
	if body != "" {
		method = http.MethodPost
	}
	request, err := http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(body))
	if err != nil {
		t.Fatal(err)
	}
	request.Header.Set("Content-Type", "application/json")
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	request.Host = request.Header.Get("Host")
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { response.Body.Close() })
	return reply{response.StatusCode, response.Header, response.Body}
}

func (r reply) awaitLine(t *testing.T, part string) {
	t.Helper()
	for lines := bufio.NewReader(r.body); ; {
		if line, err := lines.ReadString('\n'); err != nil {
			t.Fatalf("the stream ended without %s: %v", part, err)
		} else if strings.Contains(line, part) {
			return
		}
	}
}

func TestOnlyThePageItselfGetsAnswers(t *testing.T) {
	server, fleet := serve(t, "owner")
	page, root := server.URL(), "http://"+server.listener.Addr().String()
	const action = `{"app":"clicks","seen":"newest","version":"1.0.0","discard_state":true}`
	for name, c := range map[string]struct {
		url, body string
		headers   []string
		want      int
	}{
		"the page":                 {page, "", nil, 200},
		"without the last slash":   {strings.TrimSuffix(page, "/"), "", nil, 200},
		"through a tunnel":         {page, "", []string{"Host", "localhost:9000"}, 200},
		"by a link":                {page, "", []string{"Sec-Fetch-Site", "cross-site", "Sec-Fetch-Dest", "document"}, 200},
		"no secret":                {root + "/", "", nil, 403},
		"events without a secret":  {root + "/events", "", nil, 403},
		"the log without a secret": {root + "/log", "", nil, 403},
		"a cut secret":             {page[:len(page)-2] + "/promote", action, nil, 403},
		"another host name":        {page, "", []string{"Host", "other.example"}, 403},
		"a name like an address":   {page, "", []string{"Host", "127.0.0.1.example"}, 403},
		"another origin":           {page + "promote", action, []string{"Origin", "http://127.0.0.1:1"}, 403},
		"a hidden origin":          {page + "promote", action, []string{"Origin", "null"}, 403},
		"in a frame":               {page, "", []string{"Sec-Fetch-Site", "same-site", "Sec-Fetch-Dest", "iframe"}, 403},
		"a form":                   {page + "promote", action, []string{"Content-Type", "text/plain"}, 415},
		"an action by GET":         {page + "promote", "", nil, 404},
		"a secret for nobody":      {page + "secret", `{"key":"k"}`, nil, 409},
		"a name in place of an id": {page + "secret", `{"key":"k","nodes":["gone"]}`, nil, 409},
		"a broken action":          {page + "promote", "{", nil, 400},
		"a huge action":            {page + "promote", strings.Repeat(" ", maxRequestSize) + action, nil, 400},
		"an action of a past view": {page + "promote", `{"seen":"older"}`, nil, 409},
	} {
		got := ask(t, c.url, c.body, c.headers...)
		if got.status != c.want || len(fleet.actions) > 0 || !strings.Contains(got.header.Get("Content-Security-Policy"), "frame-ancestors 'none'") {
			t.Errorf("%s: status %d, want %d; %d actions carried out; headers %v", name, got.status, c.want, len(fleet.actions), got.header)
		}
	}
	for verb, want := range map[string]string{"promote": "promote clicks", "rollback": "rollback clicks 1.0.0 true"} {
		if got := ask(t, page+verb, action, "Origin", root); got.status != http.StatusOK || <-fleet.actions != want {
			t.Errorf("%s: status %d, or another action than %q", verb, got.status, want)
		}
	}
}

func TestAMemberCanOnlyRetry(t *testing.T) {
	server, fleet := serve(t, "member")
	for name := range actions {
		if name == "retry" {
			continue
		}
		if got := ask(t, server.URL()+name, `{"seen":"newest"}`); got.status != http.StatusForbidden || len(fleet.actions) > 0 {
			t.Errorf("%s: status %d, and %d actions carried out", name, got.status, len(fleet.actions))
		}
	}
}

func TestListenKeepsToLoopback(t *testing.T) {
	for _, address := range []string{"", "0", ":0", "localhost", "localhost:0", "127.0.0.1"} {
		server, err := Listen(address)
		if err != nil || !strings.HasPrefix(server.URL(), "http://127.0.0.1:") {
			t.Fatalf("%q: %v", address, err)
		}
		server.Close()
	}
	for _, address := range []string{"0.0.0.0:0", "[::]:0", "other.example:0", "99999", "127.0.0.1:-1"} {
		if _, err := Listen(address); !errors.Is(err, fault.ErrBadInput) {
			t.Errorf("%q: got %v, want a refusal", address, err)
		}
	}
}

func TestAWrongClockDoesNotBlankTheView(t *testing.T) {
	server, _ := serve(t, "member")
	ask(t, server.URL()+"events", "").awaitLine(t, `"name":"pi"`)
	ask(t, server.URL()+"events", "").awaitLine(t, `"hash":"newest"`)
}

// stalledPage reads nothing until it is closed.
type stalledPage struct {
	*httptest.ResponseRecorder
	closed <-chan struct{}
}

func (p stalledPage) Flush() { <-p.closed }

func TestAStalledPageHoldsUpNeitherTheFleetNorOtherPages(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, other := streams{&feed{}, make(chan struct{}, maxStreams)}, httptest.NewRecorder()
		ctx, closePages := context.WithCancel(t.Context())
		for _, w := range []http.ResponseWriter{stalledPage{httptest.NewRecorder(), ctx.Done()}, other} {
			go s.ServeHTTP(w, httptest.NewRequestWithContext(ctx, http.MethodGet, "/", nil))
		}
		for i := range 100 {
			s.feed.publish(view{"count": fmt.Append(nil, i)})
			time.Sleep(frame / 10)
		}
		time.Sleep(2 * frame)
		closePages()
		synctest.Wait()
		if !strings.Contains(other.Body.String(), `{"count":99}`) {
			t.Errorf("the other page got %q", other.Body)
		}
	})
}

func TestMessagesAreGroupedAndBoundedWithTheDeadFirst(t *testing.T) {
	server, fleet := serve(t, "owner")
	list, err := messages(t.Context(), fleet, "pi")
	want := messageGroup{likeness{State: "dead", Method: "till.pay"}, 2, "[1]"}
	if err != nil || len(list.Groups) != shownGroups || list.Groups[0] != want || list.More != 1 {
		t.Errorf("got %+v, %v", list, err)
	}
	if got := ask(t, server.URL()+"drop", `{"node":"pi","held":true}`); got.status != http.StatusOK || <-fleet.actions != "drop pi true" {
		t.Errorf("status %d, or another action than dropping what pi holds", got.status)
	}
}

func TestAPageGetsOnlyWhatHasChanged(t *testing.T) {
	earlier, latest := view{}, view{}
	for key, values := range map[string][2]float64{"same": {1, 1}, "changed": {1, 2}, "unencodable": {1, math.NaN()}} {
		earlier.set(key, values[0])
		latest.set(key, values[1])
	}
	var event strings.Builder
	writeEvent(&event, latest.since(earlier))
	if want := "retry: 1000\ndata: {\"changed\":2,\"unencodable\":null}\n\n"; event.String() != want {
		t.Errorf("got %q, want %q", event.String(), want)
	}
}

func TestStreamsAreLimitedAndAClosedOneMakesRoom(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := streams{&feed{}, make(chan struct{}, maxStreams)}
		ctx, closePages := context.WithCancel(t.Context())
		open := func() int {
			w := httptest.NewRecorder()
			s.ServeHTTP(w, httptest.NewRequestWithContext(ctx, http.MethodGet, "/", nil))
			return w.Code
		}
		for range maxStreams {
			go open()
		}
		synctest.Wait()
		if status := open(); status != http.StatusServiceUnavailable {
			t.Errorf("one too many: status %d", status)
		}
		closePages()
		synctest.Wait()
		if status := open(); status != http.StatusOK {
			t.Errorf("after all had closed: status %d", status)
		}
	})
}
