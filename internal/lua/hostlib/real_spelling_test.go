package hostlib

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

// echoHeads answers each request on a connection with its own bytes.
func echoHeads(conn net.Conn) {
	defer conn.Close()
	var raw strings.Builder
	for reader := bufio.NewReader(io.TeeReader(conn, &raw)); ; raw.Reset() {
		r, err := http.ReadRequest(reader)
		if err != nil {
			return
		}
		_, _ = io.Copy(io.Discard, r.Body)
		fmt.Fprintf(conn, "HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s", raw.Len(), &raw)
	}
}

func TestEveryHeaderKeepsItsSpelling(t *testing.T) {
	authority := httptest.NewTLSServer(nil)
	defer authority.Close()
	for _, scheme := range []string{"http", "https"} {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		defer listener.Close()
		if scheme == "https" {
			listener = tls.NewListener(listener, &tls.Config{Certificates: authority.TLS.Certificates})
		}
		go func() {
			for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
				go echoHeads(conn)
			}
		}()
		c := newClient()
		defer c.CloseIdleConnections()
		c.Transport.(*http.Transport).TLSClientConfig = &tls.Config{RootCAs: authority.Client().Transport.(*http.Transport).TLSClientConfig.RootCAs}
		const body = "\r\nHost: text"
		long := strings.Repeat("x", 9000)
		for _, spell := range []func(string) string{strings.ToUpper, http.CanonicalHeaderKey, strings.ToLower} {
			r, _ := http.NewRequest(http.MethodPost, scheme+"://"+listener.Addr().String(), strings.NewReader(body))
			r.Host, r.Header = "h", http.Header{"User-Agent": {"u"}, "Accept-Encoding": {"e"}, "Content-Type": {long}, "Range": {"r", "s"}}
			names := []string{spell("Host"), spell("User-Agent"), spell("Content-Length"), spell("Accept-Encoding"), spell("Content-Type"), spell("Range")}
			response, err := c.do(t.Context(), WithSpelling(r, names), func(int) (func(), error) { return func() {}, nil })
			if err != nil {
				t.Fatal(err)
			}
			sent, _ := io.ReadAll(response.Body)
			response.Body.Close()
			for i, value := range []string{"h", "u", "12", "e", long, "s"} {
				if !strings.Contains(string(sent), "\r\n"+names[i]+": "+value+"\r\n") || strings.Count(string(sent), "\r\n") != 10 || !strings.HasSuffix(string(sent), body) {
					t.Errorf("%s: %s is wrong in %q", scheme, names[i], strings.ReplaceAll(string(sent), long, "..."))
				}
			}
		}
	}
}
