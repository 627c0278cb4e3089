package spec

import (
	"fmt"
	"net"
	"os/exec"
	"os/user"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

// mosquitto is a real broker on a machine of its own. It keeps its sessions through a restart.
type mosquitto struct {
	*rig.Process
	t       *testing.T
	machine *rig.Machine
	url     string
}

func startMosquitto(t *testing.T, r *rig.Rig, settings string) *mosquitto {
	t.Helper()
	rig.Need(t, "mosquitto", "mosquitto_pub")
	m := r.Machine("broker")
	free, err := net.Listen("tcp", m.IP+":0")
	rig.Must(t, err)
	_, port, _ := net.SplitHostPort(free.Addr().String())
	free.Close()
	me, err := user.Current()
	rig.Must(t, err)
	m.Write("mosquitto.conf", fmt.Sprintf("user %s\npersistence true\nmax_queued_messages 0\nlistener %s %s\n%s\n", me.Username, port, m.IP, settings))
	b := &mosquitto{t: t, machine: m, url: "mqtt://" + free.Addr().String()}
	b.start()
	return b
}

func (b *mosquitto) start() {
	b.Process = rig.Start(b.t, "mosquitto", b.machine.Command("mosquitto", "-c", "mosquitto.conf"))
	b.ExpectLog(" running")
}

// publish sends each of lines as a message of QoS 1.
func (b *mosquitto) publish(topic, lines string, flags ...string) {
	b.t.Helper()
	command := exec.Command("mosquitto_pub", append([]string{"-L", b.url + "/" + topic, "-q", "1", "-l"}, flags...)...)
	command.Stdin = strings.NewReader(lines)
	rig.Output(b.t, command)
}

// listening is an app that joins all that comes on "n/#" in self.got, and can publish.
func listening(version, url string) string {
	return tally(version, `app.state.got = ""`, onStart(fmt.Sprintf(`
		local client = luat.mqtt.connect{ url = %q }
		client:subscribe("n/#", function(payload) self.got = self.got .. payload:sub(1, 9) end)
		luat.export("mqtt", {
		  connected = function() return client.connected end,
		  send = function(_, text) client:publish("n/own", text) end,
		})`, url)))
}

func TestAnMQTTSessionOutlivesTheNodeAndTheBroker(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	broker, pi := startMosquitto(t, r, "allow_anonymous true\nlog_type all"), r.Machine("pi")
	node := pi.Run(pi.Write("app.lua", listening("1.0.0", broker.url)))
	got := func(want string) { t.Helper(); pi.AwaitCall(`"`+want+`"`, "pi", "tally.get", "got") }
	// A message may come twice if its connection ends just as it is acknowledged.
	acknowledged := func(count int) {
		rig.Await(t, "the acknowledgements", func() bool { return strings.Count(broker.Stderr(), "Received PUBACK from luat") >= count })
	}
	pi.AwaitCall("true", "pi", "mqtt.connected")
	pi.Call("pi", "mqtt.send", "a")
	got("a")
	acknowledged(1)

	node.Stop()
	broker.publish("n", "b\nc\n")
	node.Again()
	got("abc")
	acknowledged(3)

	broker.Terminate()
	pi.AwaitCall("false", "pi", "mqtt.connected")
	pi.Call("pi", "mqtt.send", "d")
	broker.start()
	got("abcd")

	huge := broker.machine.Write("huge", strings.Repeat("x", 17<<20))
	rig.Output(t, exec.Command("mosquitto_pub", "-L", broker.url+"/n", "-q", "1", "-f", huge))
	broker.publish("n", "e\n", "--retain")
	got("abcde")
	node.ExpectLog("past the limit of 16 MiB")

	pi.Do(publishing(pi, listening("1.1.0", broker.url), "--dry-run")...)
	publishFrom(t, pi, listening("1.1.0", broker.url))
	broker.publish("n", "f\n")
	got("abcdef")
	same(t, "connections since the broker's restart", strings.Count(broker.Stderr(), " as luat"), 1)
}

func TestAScriptHearsWhatABrokerRefusesAndShowsNoPassword(t *testing.T) {
	t.Parallel()
	rig.Need(t, "mosquitto_passwd")
	r := rig.New(t)
	pi := r.Machine("pi")
	passwords := pi.Write("passwords", "me:sesame\n")
	rig.Output(t, exec.Command("mosquitto_passwd", "-U", passwords))
	broker := startMosquitto(t, r, "max_packet_size 1000\npassword_file "+passwords)
	script := pi.Write("echo.lua", `local luat = require "luat"
		local client = luat.mqtt.connect{ url = ... }
		client:subscribe("echo", function(payload) print(payload); client:close() end)
		local refused = client:publish("echo", ("x"):rep(2000))
		client:publish("echo", "hello")
		print(select(2, refused:try()).kind)`)
	login := func(password string) string { return strings.Replace(broker.url, "//", "//me:"+password+"@", 1) }
	same(t, "a message that is too large for the broker, and the next", pi.Do("lua", script, login("sesame")), "rejected\nhello")

	refused := pi.Start("lua", script, login("barley"))
	refused.ExpectLog("check username and password")
	omits(t, refused.Stderr(), "barley")
}

func TestNoMQTTMessageIsAcknowledgedOnAFullDisk(t *testing.T) {
	rig.Need(t, "mosquitto", "mosquitto_pub")
	if !rig.EnterLAN(t) { // for its private mounts
		return
	}
	r := rig.New(t)
	broker, pi := startMosquitto(t, r, "allow_anonymous true\nlog_type all"), r.Machine("pi")
	pi.Shell(`mkdir "$LUAT_HOME"; mount -t tmpfs -o size=16m,mode=700 disk "$LUAT_HOME"`)
	t.Cleanup(func() { pi.Shell(`umount "$LUAT_HOME"`) })
	node := pi.Run(pi.Write("app.lua", tally("1.0.0", onStart(fmt.Sprintf(`
		luat.mqtt.connect{ url = %q }:subscribe("n", function()
		  self.count, self.large = self.count + 1, ("x"):rep(2 ^ 21)
		end)`, broker.url)))))
	broker.ExpectLog("Sending SUBACK")
	pi.AwaitVersion("1.0.0", "pi")
	pi.Shell(`! cat /dev/zero > "$LUAT_HOME/filler"`)

	broker.publish("n", "1\n")
	node.ExpectLog("cannot save")
	same(t, "how often it was handled", pi.Call("pi", "tally.get"), "1")
	omits(t, broker.Stderr(), "Received PUBACK")

	pi.Shell(`rm "$LUAT_HOME/filler"`)
	broker.ExpectLog("Received PUBACK")
	node.Kill()
	node.Again()
	pi.AwaitCall("1", "pi", "tally.get")
}
