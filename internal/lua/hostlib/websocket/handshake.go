package websocket

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"

	"github.com/coder/websocket"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
)

const (
	// bufferSize is a quarter of net/http's, since a server holds two for each idle client.
	bufferSize     = 1 << 10
	protocolHeader = "Sec-WebSocket-Protocol"
)

// Protocol is that of the Endpoint of a WebSocket server.
var Protocol = &hostlib.Protocol{StandIn: func(conn net.Conn) {
	if ws, _, err := answer(conn); err == nil {
		ws.SetReadLimit(-1)
		for err == nil {
			_, _, err = ws.Read(context.Background())
		}
	}
}}

// Accept upgrades a request whose origin has been checked. If that fails, it has sent the refusal.
func Accept(v *hostlib.Version, w http.ResponseWriter, r *http.Request) (*Transport, error) {
	h := &hijacker{ResponseWriter: w}
	conn, err := accept(h, r)
	if err != nil {
		return nil, err
	}
	return newTransport(v, conn, h.wire), nil
}

// accept takes the first subprotocol that is offered. A browser gives up if it is given none.
func accept(w http.ResponseWriter, r *http.Request) (*websocket.Conn, error) {
	return websocket.Accept(w, r, &websocket.AcceptOptions{InsecureSkipVerify: true, Subprotocols: subprotocols(r.Header.Get(protocolHeader))})
}

func subprotocols(header string) []string {
	return strings.Fields(strings.ReplaceAll(header, ",", " "))
}

// hijacker gives the library a wire, and small buffers.
type hijacker struct {
	http.ResponseWriter
	wire *wire
}

func (h *hijacker) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	conn, buffers, err := http.NewResponseController(h.ResponseWriter).Hijack()
	if err != nil {
		return nil, nil, err
	}
	h.wire = newWire(conn)
	h.wire.quick = hostlib.QuickWriter(conn)
	early, _ := buffers.Peek(buffers.Reader.Buffered())
	in := bufio.NewReaderSize(bytes.NewReader(early), max(bufferSize, len(early)))
	_, _ = in.Peek(len(early)) // the library keeps what is buffered, and then reads the connection
	return h.wire, bufio.NewReadWriter(in, bufio.NewWriterSize(h.wire, bufferSize)), nil
}

// Answer plays the server on a connection that a client has just made, and returns its request too.
func Answer(v *hostlib.Version, socket net.Conn) (*Transport, *http.Request, error) {
	w := newWire(socket)
	conn, r, err := answer(w)
	if err != nil {
		return nil, nil, err
	}
	return newTransport(v, conn, w), r, nil
}

func answer(conn net.Conn) (*websocket.Conn, *http.Request, error) {
	in := bufio.NewReader(conn)
	r, err := http.ReadRequest(in)
	if err != nil {
		return nil, nil, err
	}
	ws, err := accept(&bareResponse{conn: conn, in: in, header: http.Header{}}, r)
	return ws, r, err
}

// bareResponse is an http.ResponseWriter without a server.
type bareResponse struct {
	conn   net.Conn
	in     *bufio.Reader
	header http.Header
}

func (b *bareResponse) Header() http.Header         { return b.header }
func (b *bareResponse) Write(p []byte) (int, error) { return b.conn.Write(p) }

func (b *bareResponse) WriteHeader(status int) {
	_ = (&http.Response{StatusCode: status, ProtoMajor: 1, ProtoMinor: 1, Header: b.header}).Write(b.conn) // the next read fails too
}

func (b *bareResponse) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	return b.conn, bufio.NewReadWriter(b.in, bufio.NewWriter(b.conn)), nil
}

// Endpoint returns where a ws:// or wss:// URL leads.
func Endpoint(u *url.URL, option hostlib.TLS) hostlib.Endpoint {
	option.On = option.On || u.Scheme == "wss"
	port := "80"
	if option.On {
		port = "443"
	}
	return hostlib.Endpoint{Network: "tcp", Address: net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), port)), TLS: option, Protocol: Protocol}
}

// Ask plays the client on a new connection to a server, which it closes after an error. It follows no redirect.
func Ask(ctx context.Context, v *hostlib.Version, socket net.Conn, u url.URL, header http.Header) (*Transport, error) {
	w := newWire(socket)
	options := &websocket.DialOptions{HTTPHeader: http.Header{}, HTTPClient: &http.Client{
		Transport:     &http.Transport{DialContext: func(context.Context, string, string) (net.Conn, error) { return w, nil }},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
	for name, values := range header {
		switch {
		case strings.EqualFold(name, "Host"):
			options.Host = strings.Join(values, "")
		case strings.EqualFold(name, protocolHeader):
			options.Subprotocols = subprotocols(strings.Join(values, ","))
		default:
			options.HTTPHeader[name] = values
		}
	}
	u.Scheme = "ws"                                                 // the machine has done the TLS
	conn, response, err := websocket.Dial(ctx, u.String(), options) //nolint:bodyclose // the library closes it
	if err == nil {
		return newTransport(v, conn, w), nil
	}
	w.Close()
	if response != nil && response.StatusCode != http.StatusSwitchingProtocols {
		text, _ := io.ReadAll(response.Body)
		return nil, fmt.Errorf("the server answered %d and not with a WebSocket: %.200q", response.StatusCode, bytes.TrimSpace(text))
	}
	if failed, ok := errors.AsType[*url.Error](err); ok {
		err = failed.Err // the URL may hold a secret
	}
	return nil, err
}
