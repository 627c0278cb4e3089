package hostlib_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
	luanet "github.com/luat-go/luat-go/internal/lua/hostlib/net"
	"github.com/luat-go/luat-go/internal/lua/hostlib/serial"
	lua "github.com/yuin/gopher-lua"
)

func newNetNode(t *testing.T) *testNode {
	r := newTestNode(t)
	b := r.version.Bind(r.testActor)
	r.set("net", luanet.Open(b))
	r.set("serial", serial.Open(b))
	return r
}

// dialed has the app dial a new socket, as the global s, and returns the far end.
func (r *testNode) dialed(network, address string) net.Conn {
	l := must(net.Listen(network, address))
	defer l.Close()
	r.run(fmt.Sprintf(`s = net.dial(%q)`, l.Addr()))
	conn := must(l.Accept())
	r.t.Cleanup(func() { conn.Close() })
	return conn
}

func TestReadingAStream(t *testing.T) {
	for network, address := range map[string]string{"tcp": "127.0.0.1:0", "unix": filepath.Join(t.TempDir(), "s")} {
		r := newNetNode(t)
		far := r.dialed(network, address)
		must(io.WriteString(far, "ab\r\ncd"))
		r.gives(`return s:read(1), s:read("\r\n"), s:read(0), s:read(3, 0.01)`, "a b  nil timeout")
		r.gives(`return s:read()`, "cd")
		r.gives(`return s.connected, s.resumed, s:read(nil, 0)`, "true false nil timeout")
		must(io.WriteString(far, "one\r\n\nrest"))
		equal(t, far.(interface{ CloseWrite() error }).CloseWrite(), nil)
		r.gives(`local all = {}; for line in s:lines() do all[#all + 1] = line end; return table.concat(all, "|"), s.connected, s:read()`, "one||rest false nil")
		r.run(`s:write("after the end "); s:write(42); s:close()`)
		equal(t, string(must(io.ReadAll(far))), "after the end 42")
		r.fails(`s:write("x")`, "it is closed")
	}
}

func TestAResetEndsAStream(t *testing.T) {
	r := newNetNode(t)
	far := r.dialed("tcp", "127.0.0.1:0")
	equal(t, far.(*net.TCPConn).SetLinger(0), nil)
	far.Close()
	r.gives(`return s:read()`, "nil connection reset by peer")
	r.fails(`s:write("x")`, "connection reset by peer")
}

func TestWritesWaitForASlowPeerAndStayWhole(t *testing.T) {
	r := newNetNode(t)
	far := r.dialed("tcp", "127.0.0.1:0")
	const size, writes = 100_000, 100
	r.run(`left = 2`)
	var tasks []<-chan string
	for _, letter := range []string{"a", "b"} {
		tasks = append(tasks, r.background(fmt.Sprintf(
			`local block = (%q):rep(%d); for i = 1, %d do s:write(block) end; left = left - 1; if left == 0 then s:close() end`, letter, size, writes)))
	}
	all := string(must(io.ReadAll(far)))
	equal(t, <-tasks[0]+<-tasks[1], "")
	equal(t, len(all), 2*size*writes)
	for ; all != ""; all = all[size:] {
		equal(t, strings.Count(all[:size], all[:1]), size)
	}
}

func TestAFrameMayBeLargerThanWhatIsReadAhead(t *testing.T) {
	r := newNetNode(t)
	far := r.dialed("tcp", "127.0.0.1:0")
	go func() {
		_, _ = io.WriteString(far, strings.Repeat("x", maxLine)+"\n"+strings.Repeat("y", 2*maxLine))
	}()
	r.gives(`return #s:read("\n")`, fmt.Sprint(maxLine))
	r.fails(`s:read("\n")`, `the text before "\n" is past the limit of 1 MiB`)
	r.gives(`return #s:read(2^21)`, fmt.Sprint(2*maxLine))
}

func TestDroppedSocketsAreClosed(t *testing.T) {
	r := newNetNode(t)
	far := r.dialed("tcp", "127.0.0.1:0")
	r.run(`s:write("hello"); s = nil`)
	eventually(t, "only the newest sockets are open", func() bool {
		runtime.GC()
		r.run(`net.udp()`)
		equal(t, far.SetReadDeadline(time.Now().Add(time.Millisecond)), nil)
		_, err := io.ReadAll(far)
		return err == nil && r.held() <= 2
	})
}

func TestAFloodOfDatagramsIsDroppedAndCounted(t *testing.T) {
	r := newNetNode(t)
	port := r.run(`heard = 0; udp = net.udp(0, function() heard = heard + 1 end); return udp.port`)
	conn := must(net.Dial("udp", "127.0.0.1:"+port))
	defer conn.Close()
	r.turn(func() {
		eventually(t, "some are dropped", func() bool {
			must(conn.Write(make([]byte, 60000)))
			return strings.Contains(r.log.String(), "some are dropped")
		})
	})
	eventually(t, "those that fit are handled", func() bool { return r.run(`return udp.dropped > 0 and heard >= 69`) == "true" })
}

func TestADatagramGoesToAName(t *testing.T) {
	r := newNetNode(t)
	far := must(net.ListenPacket("udp", "127.0.0.1:0"))
	defer far.Close()
	r.run(fmt.Sprintf(`local udp = net.udp(); udp:send("localhost:%[1]d", "a"); udp:send("localhost:%[1]d", ""); udp:send(%[1]d, "c")`, far.LocalAddr().(*net.UDPAddr).Port))
	for _, want := range []string{"a", "", "c"} {
		got := make([]byte, 9)
		n, _, _ := far.ReadFrom(got)
		equal(t, string(got[:n]), want)
	}
}

// selfSigned returns a certificate for name, and its key, as PEM.
func selfSigned(name string) (cert, key string) {
	private := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{DNSNames: []string{name}, NotAfter: time.Now().Add(time.Hour)}
	encode := func(kind string, der []byte) string {
		return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
	}
	return encode("CERTIFICATE", must(x509.CreateCertificate(rand.Reader, template, template, &private.PublicKey, private))),
		encode("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(private)))
}

func TestTheOptionTLS(t *testing.T) {
	serverCert, serverKey := selfSigned("gadget")
	cert, key := selfSigned("node")
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, "hello ", r.TLS.PeerCertificates[0].DNSNames[0])
	}))
	server.TLS = &tls.Config{Certificates: []tls.Certificate{must(tls.X509KeyPair([]byte(serverCert), []byte(serverKey)))}, ClientAuth: tls.RequireAnyClientCert}
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	defer server.Close()
	ca := filepath.Join(t.TempDir(), "my ca.pem")
	equal(t, os.WriteFile(ca, []byte("\ufeff"+strings.ReplaceAll(serverCert, "\n", "\r\n")), 0o600), nil)

	r := newNetNode(t)
	for name, value := range map[string]string{"ca": ca, "cert": cert, "key": key, "address": server.Listener.Addr().String()} {
		r.set(name, lua.LString(value))
	}
	for _, get := range []string{
		`return luat.http.request{ url = "https://" .. address, tls = %s }.body`,
		`local s = net.dial(address, { tls = %s }); s:write("GET / HTTP/1.0\r\n\r\n"); s:read("\r\n\r\n"); return s:read(10)`,
	} {
		r.gives(fmt.Sprintf(get, `{ ca = ca, name = "gadget", cert = cert, key = key }`), "hello node")
		for option, want := range map[string]string{
			`{ name = "gadget" }`:                    "tls = {ca = ...}",
			`{ ca = ca }`:                            "tls = {name = ...}",
			`{ ca = "absent.pem" }`:                  "tls.ca is not PEM text, nor a file of it: open absent.pem",
			`{ ca = key }`:                           "tls.ca holds no certificate",
			`{ cert = cert, key = "c2VjcmV0" }`:      "tls.key is not PEM text, nor a file of it: no such file",
			`{ key = key }`:                          "option cert is nil",
			`{ cert = ca, key = key, name = "any" }`: "does not match",
			`{ verify = false }`:                     `tls: unknown option "verify"`,
			`"yes"`:                                  "wanted true, or a table",
		} {
			r.fails(fmt.Sprintf(get, option), want)
		}
	}
	r.fails(`luat.http.request{ url = "http://" .. address, tls = true }`, "needs a URL that starts with https://")
}

func TestDevicesRefuseBadArguments(t *testing.T) {
	r := newNetNode(t)
	far := r.dialed("tcp", "127.0.0.1:0")
	r.set("closed", lua.LString(far.LocalAddr().String()))
	r.withFile("")
	for source, want := range map[string]string{
		`net.dial("projector")`:                               `wanted an address such as "10.0.0.5:4352"`,
		`net.dial("tcp://projector:1")`:                       "wanted an address",
		`net.dial(closed)`:                                    "connection refused",
		`net.listen(0)`:                                       "argument 2 is missing",
		`net.listen(net.listen(0, print).port, print)`:        "address already in use",
		`net.udp(net.udp(0, print).port, print)`:              "address already in use",
		`net.udp(nil, print)`:                                 "argument 1 is nil",
		`net.udp(0, print, { group = "10.0.0.1" })`:           "wanted a multicast address",
		`net.udp():send("desk", "x")`:                         "wanted an address",
		`net.udp():send(9, ("x"):rep(65508))`:                 "past the limit of 65507",
		`local u = net.udp(); u:cancel(); u:send(9, "")`:      "the socket is closed",
		`s:read("")`:                                          "wanted a number of bytes",
		`s:read(1.5)`:                                         "wanted a number of bytes",
		`s:read(2^25)`:                                        "up to 16 MiB",
		`s:write({})`:                                         "wanted a string",
		`s:write("a", "b")`:                                   "it takes one string",
		`s.write("a")`:                                        "call it with a colon",
		`serial(path, { parity = "E" })`:                      `wanted "none", "even"`,
		`serial(path, { baudrate = 9600 })`:                   `unknown option "baudrate"`,
		`serial(path)`:                                        "it is not a serial port",
		`luat.exec.start{ "no-such-program", pipe = true }`:   "was not found",
		`luat.exec.start{ "no-such-program", pipe = "both" }`: "wanted true or false",
	} {
		r.fails(source, want)
	}
}

func TestAFullStreamLearnsThatItsPeerHasGone(t *testing.T) {
	r := newNetNode(t)
	far := r.dialed("tcp", "127.0.0.1:0")
	must(far.Write(make([]byte, 70_000)))
	far.Close()
	eventually(t, "a write fails", func() bool { return r.run(`return (pcall(s.write, s, "x"))`) == "false" })
	eventually(t, "the stream has ended", func() bool { return hostlib.Leased[*hostlib.Connection](r.version)[0].Ended() })
}
