package main

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"

	"github.com/coder/websocket"
	"github.com/luat-go/luat-go/internal/sim/rig"
	"golang.org/x/sync/errgroup"
)

const (
	roundTrips     = 4000
	busyClients    = 32
	idleWebSockets = 1000
)

var echoText = strings.Repeat("x", 63) + "\n"

// roundTrip sends one request on an open connection, and checks the answer.
type roundTrip func() error

func servers(t *trial) {
	ours, nodeJS := t.startServers()
	for _, protocol := range []struct {
		name    string
		connect func(*trial, *server) roundTrip
	}{{"TCP echo", connectTCP}, {"WebSocket echo", connectWebSocket}, {"HTTP route", connectHTTP}} {
		t.besideNodeJS(row{Name: protocol.name + ", one at a time", Unit: seconds, Reach: 2, Goal: 1}, ours, nodeJS, func(s *server) sampler {
			client := protocol.connect(t, s)
			return func() float64 { return timed(func() { t.load(client) }) / roundTrips }
		})
		name := fmt.Sprintf("%s, from %d clients: the server's CPU time", protocol.name, busyClients)
		t.besideNodeJS(row{Name: name, Unit: seconds, Reach: 2, Goal: 1}, ours, nodeJS, func(s *server) sampler {
			var clients []roundTrip
			for range busyClients {
				clients = append(clients, protocol.connect(t, s))
			}
			return func() float64 {
				return t.growth([]*rig.Process{s.Process}, cpuSeconds, func() { t.load(clients...) })[0] / roundTrips
			}
		})
	}
}

// load shares roundTrips among the clients.
func (t *trial) load(clients ...roundTrip) {
	var group errgroup.Group
	for _, client := range clients {
		group.Go(func() (err error) {
			for i := 0; i < roundTrips/len(clients) && err == nil; i++ {
				err = client()
			}
			return err
		})
	}
	rig.Must(t, group.Wait())
}

func webSocketMemory(t *trial) {
	ours, nodeJS := t.startServers()
	added := func(s *server) []float64 {
		return t.growth([]*rig.Process{s.Process}, resident, func() {
			for range idleWebSockets {
				rig.Must(t, connectWebSocket(t, s)())
			}
			t.sleep(idleWindow)
		})
	}
	r := row{Name: "memory (RSS) that 1,000 idle WebSockets add", Unit: bytesInMemory, Limit: 40 * mebibyte}
	if nodeJS != nil {
		r.NodeJS.Samples = added(nodeJS)
	}
	t.record(r, added(ours)...)
}

func (t *trial) dial(address string) (net.Conn, *bufio.Reader) {
	conn, err := new(net.Dialer).DialContext(t.ctx, "tcp", address)
	rig.Must(t, err)
	context.AfterFunc(t.ctx, func() { conn.Close() })
	return conn, bufio.NewReader(conn)
}

func connectTCP(t *trial, s *server) roundTrip {
	conn, in := t.dial(s.tcp)
	return func() error {
		if _, err := io.WriteString(conn, echoText); err != nil {
			return err
		}
		line, err := in.ReadSlice('\n')
		return errors.Join(err, expect(line, echoText))
	}
}

func connectWebSocket(t *trial, s *server) roundTrip {
	conn, _, err := websocket.Dial(t.ctx, "ws://"+s.web+"/echo", nil) //nolint:bodyclose // the library closes it
	rig.Must(t, err)
	context.AfterFunc(t.ctx, func() { _ = conn.CloseNow() })
	return func() error {
		if err := conn.Write(context.Background(), websocket.MessageText, []byte(echoText)); err != nil {
			return err
		}
		_, message, err := conn.Read(context.Background())
		return errors.Join(err, expect(message, echoText))
	}
}

// connectHTTP does without http.Client, whose own goroutines would cost as much as the server.
func connectHTTP(t *trial, s *server) roundTrip {
	conn, in := t.dial(s.web)
	request := "GET /items/7?lang=en HTTP/1.1\r\nHost: " + s.web + "\r\nAccept: */*\r\nUser-Agent: bench\r\n\r\n"
	return func() error {
		if _, err := io.WriteString(conn, request); err != nil {
			return err
		}
		response, err := http.ReadResponse(in, nil)
		if err != nil {
			return err
		}
		defer response.Body.Close()
		body, err := io.ReadAll(response.Body)
		return errors.Join(err, expect(bytes.TrimSpace(body), `{"id":"7","lang":"en"}`))
	}
}

func expect(answer []byte, want string) error {
	if string(answer) != want {
		return fmt.Errorf("the server answered %q, not %q", answer, want)
	}
	return nil
}
