package mqtt

import (
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"math"
	"net"
	"net/url"
	"strconv"
	"strings"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// schemes says which schemes of a URL mean TLS.
var schemes = map[string]bool{"mqtt": false, "tcp": false, "mqtts": true, "ssl": true, "tls": true}

// settings are the arguments of luat.mqtt.connect.
type settings struct {
	broker             hostlib.Endpoint
	id                 string
	temporary          bool // nobody can ask for this id again, so the broker is to keep no session
	username, password string
	will               Message // none has no topic
}

func readSettings(L *lua.LState, fn, owner string) settings {
	// The errors about a URL or a password quote nothing, since they reach the log.
	given, ok := L.Get(1).(*lua.LTable)
	if !ok {
		hostlib.Fail(L, fn, `it takes a table such as {url = "mqtt://broker.local"}`)
	}
	o := luavm.OptionsOf(L, fn, given, 0, "url", "id", "username", "password", "will", "tls")
	s := settings{id: o.Text("id"), broker: hostlib.Endpoint{Network: "tcp", TLS: hostlib.ReadTLS(L, fn, o), Protocol: Protocol}}
	address, _ := luavm.ExactText(o.Get("url"))
	if !s.readURL(address) {
		hostlib.Fail(L, fn, `url must be a broker's, such as "mqtt://broker.local" or "mqtts://example.org:8883"`)
	}
	for _, name := range []string{"username", "password"} {
		if o.Has(name) && o.Get(name).Type() != lua.LTString {
			hostlib.Fail(L, fn, "%s must be a string", name)
		}
	}
	s.username, s.password = cmp.Or(o.Text("username"), s.username), cmp.Or(o.Text("password"), s.password)
	switch {
	case !isText(s.id) || !isText(s.username) || len(s.password) > math.MaxUint16:
		hostlib.Fail(L, fn, "id and username must be text of one line, and they and password shorter than 64 KiB")
	case s.username == "" && s.password != "":
		hostlib.Fail(L, fn, "a password needs a username")
	}
	if o.Has("will") {
		s.will = readWill(luavm.OptionsOf(L, fn+": will", luavm.Option[*lua.LTable](o, "will", "a table"), 0, "topic", "payload", "retain"))
	}
	if s.id == "" {
		s.temporary = owner == ""
		// Every broker takes 23 letters and digits (3.1.3.1).
		s.id = fmt.Sprintf("luat%x", sha256.Sum256([]byte(cmp.Or(owner, rand.Text())+"\n"+s.username)))[:23]
	}
	return s
}

func (s *settings) readURL(text string) bool {
	if _, err := strconv.Atoi(text); err == nil {
		text = "127.0.0.1:" + text
	}
	if !strings.Contains(text, "://") {
		text = "mqtt://" + text
	}
	u, err := url.Parse(strings.TrimSuffix(text, "/"))
	if err != nil {
		return false
	}
	secure, known := schemes[u.Scheme]
	s.broker.TLS.On = s.broker.TLS.On || secure
	port := cmp.Or(u.Port(), "1883")
	if s.broker.TLS.On {
		port = cmp.Or(u.Port(), "8883")
	}
	s.broker.Address, s.username = net.JoinHostPort(u.Hostname(), port), u.User.Username()
	s.password, _ = u.User.Password()
	_, err = strconv.ParseUint(port, 10, 16)
	return known && err == nil && u.Hostname() != "" && u.Path+u.RawQuery+u.Fragment == ""
}

func readWill(o luavm.OptionTable) Message {
	will := Message{Topic: o.Text("topic"), Payload: o.Text("payload"), QoS: 1, Retain: o.Flag("retain")}
	if !isTopic(will.Topic) {
		o.Refuse("topic", aTopic)
	}
	if len(will.Payload) > math.MaxUint16 {
		o.Refuse("payload", "a string shorter than 64 KiB")
	}
	return will
}
