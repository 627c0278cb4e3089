package metrics

import (
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/luart"
	"github.com/prometheus/client_golang/prometheus/testutil/promlint"
)

func get(t *testing.T, status luart.NodeStatus, path string) (int, string) {
	t.Helper()
	listener, err := Listen("0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	go Serve(listener, func() luart.NodeStatus { return status }, slog.New(slog.DiscardHandler))
	response, err := http.Get("http://" + listener.Addr().String() + path)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return response.StatusCode, string(body)
}

func TestLabelsStayText(t *testing.T) {
	status := luart.NodeStatus{Name: "a\"}\nluat_forged 1\x1b", State: "failed", Errors: 3, Tags: map[string]string{"\xff": "x", "\xfe": "x"}}
	code, body := get(t, status, "/metrics")
	for _, want := range []string{`name="a\"}\\nluat_forged 1\\x1b"`, "\nluat_handler_errors_total 3\n", `luat_node_state{state="failed"} 1`, `luat_node_tag{key="\\xff"`} {
		if code != http.StatusOK || !strings.Contains(body, want) {
			t.Errorf("%d without %q:\n%s", code, want, body)
		}
	}
}

func TestHealthyWhileAnyReleaseRuns(t *testing.T) {
	for _, c := range []struct {
		status luart.NodeStatus
		want   int
	}{
		{luart.NodeStatus{State: "running", Version: "1.0.0"}, http.StatusOK},
		{luart.NodeStatus{State: "failed", Version: "1.0.0"}, http.StatusOK},
		{luart.NodeStatus{State: "failed"}, http.StatusServiceUnavailable},
		{luart.NodeStatus{State: "waiting"}, http.StatusServiceUnavailable},
	} {
		if code, body := get(t, c.status, "/healthz"); code != c.want || body != c.status.State+"\n" {
			t.Errorf("%s at %q: got %d %q, want %d", c.status.State, c.status.Version, code, body, c.want)
		}
	}
}

func TestBarePortIsLoopback(t *testing.T) {
	for addr, want := range map[string]string{"9370": "127.0.0.1:9370", ":9370": ":9370", "[::1]:1": "[::1]:1", "": "", "host": "", "70000": "", "a:b:1": ""} {
		if got, err := Address(addr); got != want || (err != nil) != (want == "") {
			t.Errorf("%q: got %q, %v; want %q", addr, got, err, want)
		}
	}
}

func TestOnLoopbackAnotherSitesNameIsRefused(t *testing.T) {
	for _, c := range []struct {
		ip   net.IP
		host string
		want int
	}{
		{net.IPv6loopback, "localhost:9370", http.StatusNotFound},
		{net.IPv6loopback, "other.test:9370", http.StatusForbidden},
		{net.IPv6zero, "other.test:9370", http.StatusNotFound},
	} {
		got := httptest.NewRecorder()
		guard(&net.TCPAddr{IP: c.ip}, http.NotFoundHandler()).ServeHTTP(got, &http.Request{Host: c.host})
		if got.Code != c.want {
			t.Errorf("%s on %s: got %d, want %d", c.host, c.ip, got.Code, c.want)
		}
	}
}

func TestPrometheusReadsEveryMetricAndFindsNoFault(t *testing.T) {
	status := luart.NodeStatus{
		Name: "a\"}\n\\", Tags: map[string]string{"a": "1", "b": "\xff"}, Wave: 1, Pause: 1e-7, Rollout: luart.WaveProgress{Waves: 2},
		Machine: luart.Machine{Uptime: 1, Memory: 1 << 40, DiskFree: new(uint64(1)), Temperature: new(-1.5)},
	}
	_, body := get(t, status, "/metrics")
	if problems, err := promlint.New(strings.NewReader(body)).Lint(); err != nil || len(problems) > 0 {
		t.Errorf("%v, %v in:\n%s", err, problems, body)
	}
	for _, name := range []string{"go_goroutines", "go_memstats_next_gc_bytes", "process_cpu_seconds_total", "process_resident_memory_bytes"} {
		if !strings.Contains(body, "\n"+name+" ") {
			t.Errorf("no %s in:\n%s", name, body)
		}
	}
}

func TestScrapesPastTheLimitAreRefusedAtOnce(t *testing.T) {
	listener, err := Listen("0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	finish, codes := make(chan struct{}), make(chan int)
	go Serve(listener, func() luart.NodeStatus { <-finish; return luart.NodeStatus{} }, slog.New(slog.DiscardHandler))
	for range maxScrapes + 1 {
		go func() {
			response, err := http.Get("http://" + listener.Addr().String() + "/metrics")
			if err != nil {
				codes <- 0
				return
			}
			defer response.Body.Close()
			codes <- response.StatusCode
		}()
	}
	if code := <-codes; code != http.StatusServiceUnavailable {
		t.Errorf("the first answer is %d", code)
	}
	close(finish)
	for range maxScrapes {
		if code := <-codes; code != http.StatusOK {
			t.Errorf("a scrape within the limit got %d", code)
		}
	}
}
