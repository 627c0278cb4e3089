package mqtt

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/url"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"
	"github.com/eclipse/paho.mqtt.golang/packets"
	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
)

const (
	connectTimeout = 20 * time.Second
	keepAlive      = 30 * time.Second
	// leaveTime is how long the DISCONNECT packet may take to leave, in milliseconds.
	leaveTime = 1000
	// subscriptionRefused is a return code of SUBACK (3.9.3).
	subscriptionRefused = 0x80
)

var errHungUp = errors.New("the broker closed the connection; if that goes on, check the port and tls, and that no other client has this id")

// connection is one Paho client, which connects once. Its ctx ends with the connection, and has the cause.
type connection struct {
	paho paho.Client
	ctx  context.Context
	fail context.CancelCauseFunc
}

func dial(ctx context.Context, v *hostlib.Version, s settings, in *inbox) (*connection, error) {
	limited, cancel := clock.WithTimeout(ctx, clock.System{}, connectTimeout)
	defer cancel()
	socket, err := v.Dial(limited, s.broker)
	if err != nil {
		return nil, err
	}
	c := new(connection)
	c.ctx, c.fail = context.WithCancelCause(ctx)
	context.AfterFunc(c.ctx, func() { socket.Close() })
	defer context.AfterFunc(limited, func() { c.fail(errSilent) })()

	o := paho.NewClientOptions().AddBroker("tcp://broker").SetProtocolVersion(4).SetAutoReconnect(false).
		SetClientID(s.id).SetCleanSession(s.temporary).SetUsername(s.username).SetPassword(s.password).
		SetAutoAckDisabled(true).SetStore(noStore{}).SetLogger(slog.New(slog.DiscardHandler)).
		SetKeepAlive(keepAlive).SetPingTimeout(24 * time.Hour) // see wire
	o.SetCustomOpenConnectionFn(func(*url.URL, paho.ClientOptions) (net.Conn, error) { return newWire(socket), nil })
	o.SetConnectionLostHandler(func(_ paho.Client, err error) { c.check(err) })
	o.SetDefaultPublishHandler(func(_ paho.Client, m paho.Message) {
		in.receive(c.ctx, Message{Topic: m.Topic(), Payload: string(m.Payload()), QoS: m.Qos(), Retain: m.Retained()},
			delivery{m.MessageID(), m.Duplicate(), func() bool { m.Ack(); return c.ctx.Err() == nil }})
	})
	if s.will.Topic != "" {
		o.SetWill(s.will.Topic, s.will.Payload, s.will.QoS, s.will.Retain)
	}
	c.paho = paho.NewClient(o)
	token := c.paho.Connect()
	token.Wait()
	if c.check(token.Error()); c.ctx.Err() != nil {
		c.close()
		return nil, context.Cause(c.ctx)
	}
	return c, nil
}

// check ends the connection if err is not nil.
func (c *connection) check(err error) {
	switch {
	case err == nil:
	case errors.Is(err, io.EOF):
		c.fail(errHungUp)
	case errors.Is(err, packets.ErrorRefusedNotAuthorised), errors.Is(err, packets.ErrorRefusedBadUsernameOrPassword):
		c.fail(fmt.Errorf("%w; check username and password", err))
	default:
		c.fail(hostlib.Cause(err))
	}
}

// send returns the token of a call, or nil if the connection ends first. Paho would go on waiting for 30 s.
func (c *connection) send(call func() paho.Token) paho.Token {
	sent := make(chan paho.Token, 1)
	go func() { sent <- call() }()
	select {
	case token := <-sent:
		return token
	case <-c.ctx.Done():
		return nil
	}
}

func (c *connection) publish(m Message) paho.Token {
	return c.send(func() paho.Token { return c.paho.Publish(m.Topic, m.QoS, m.Retain, m.Payload) })
}

func (c *connection) subscribe(filter string, qos byte, refused func()) {
	token := c.send(func() paho.Token { return c.paho.Subscribe(filter, qos, nil) })
	go func() {
		if token == nil || !hostlib.Await(c.ctx, token.Done()) {
			return
		}
		c.check(token.Error())
		for _, code := range token.(*paho.SubscribeToken).Result() {
			if code == subscriptionRefused {
				refused()
			}
		}
	}()
}

func (c *connection) unsubscribe(filter string) {
	c.send(func() paho.Token { return c.paho.Unsubscribe(filter) })
}

// disconnect takes leave of the broker, which then drops the will.
func (c *connection) disconnect() { c.paho.Disconnect(leaveTime) }

func (c *connection) close() { c.fail(net.ErrClosed) }

// noStore is a paho.Store that keeps nothing: the outbox and the broker's session do that.
type noStore struct{}

func (noStore) Open()                             {}
func (noStore) Put(string, packets.ControlPacket) {}
func (noStore) Get(string) packets.ControlPacket  { return nil }
func (noStore) All() []string                     { return nil }
func (noStore) Del(string)                        {}
func (noStore) Close()                            {}
func (noStore) Reset()                            {}
