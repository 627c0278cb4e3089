package luart

import (
	"bytes"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"testing"
)

// BenchmarkHTTPRoute shows what a route costs above net/http. Its client allocates nothing.
func BenchmarkHTTPRoute(b *testing.B) {
	n := must(Start(b.Context(), Config{Local: true, App: appOf(`local luat = require "luat"
		return { version = "1.0.0", init = function()
			local server = luat.http.serve(0, { ["GET /items/{id}"] = function(r) return { id = r.params.id, q = r.query.q } end })
			luat.export("server", { address = function() return server.address end })
		end }`)}))
	defer n.Close()
	mux := http.NewServeMux()
	mux.HandleFunc("GET /items/{id}", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprintf(w, `{"id":%q,"q":%q}`, r.PathValue("id"), r.URL.Query().Get("q"))
	})
	plain := httptest.NewServer(mux)
	defer plain.Close()

	request := []byte("GET /items/7?q=a%20b HTTP/1.1\r\nHost: localhost\r\nUser-Agent: x\r\nAccept: */*\r\nAccept-Encoding: gzip\r\n\r\n")
	for _, server := range [][2]string{{"lua", must(Call[string](b.Context(), n, "server.address"))}, {"go", plain.Listener.Addr().String()}} {
		b.Run(server[0], func(b *testing.B) {
			conn, response := must(net.Dial("tcp", server[1])), make([]byte, 4096)
			defer conn.Close()
			b.ReportAllocs()
			for b.Loop() {
				must(conn.Write(request))
				if got := response[:must(conn.Read(response))]; !bytes.HasSuffix(got, []byte(`{"id":"7","q":"a b"}`)) {
					b.Fatalf("got %s", got)
				}
			}
		})
	}
}
