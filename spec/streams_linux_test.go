package spec

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/luat-go/luat-go/internal/sim/rig"
	"github.com/prometheus/procfs"
)

func TestASerialDeviceIsUnpluggedAndReturns(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "by-id")
	source := onStart(fmt.Sprintf(`local port = luat.serial(%q)
		luat.spawn(function() for line in port:lines() do port:write(line:upper() .. "\n") end error("it ended") end)
		luat.export("port", { connected = function() return port.connected end, write = function() port:write("x") end })`, path))
	laptop := rig.New(t).Machine("laptop")
	command := laptop.Luat("run", "--name", "laptop", "--listen", "127.0.0.1:0", laptop.Write("app.lua", tally("1.0.0", source)))
	node := rig.Start(t, "the service", laptop.Command("setsid", command.Args...))
	node.ExpectLog("running")
	for _, next := range []string{"1.1.0", "1.2.0"} {
		laptop.AwaitCall("false", "laptop", "port.connected")
		laptop.Fail(1, "the device is not connected", "call", "--node", "laptop", "port.write")
		publishFrom(t, laptop, tally(next, source))

		far, device := newSerialPort(t)
		rig.Must(t, os.Symlink(device, path))
		laptop.AwaitCall("true", "laptop", "port.connected")
		_, err := far.WriteString("\x03raw\x04\r\n")
		rig.Must(t, err)
		line, _ := bufio.NewReader(far).ReadString('\n')
		same(t, "the answer", line, "\x03RAW\x04\n")
		rig.Must(t, os.Remove(path))
		rig.Must(t, far.Close())
	}
	omits(t, node.Stderr(), "it ended")
	node.Stop()
}

func TestRudePeersCostBoundedMemoryAndDelayNoUpdate(t *testing.T) {
	t.Parallel()
	source := onStart(`
		local chunk = ("x"):rep(65536)
		self.deaf = luat.net.listen(0, function(stream) while true do stream:write(chunk) end end).port
		self.ignored = luat.net.listen(0, function() luat.sleep(3600) end).port
		self.heard = luat.net.listen(0, function(stream)
			while stream:read(65536) do self.count = self.count + 1; if self.count % 64 == 0 then luat.sleep(0.02) end end
		end).port`)
	laptop := rig.New(t).Machine("laptop")
	node := laptop.Run(laptop.Write("app.lua", tally("1.0.0", source)))
	laptop.AwaitVersion("1.0.0", "laptop")
	connect := func(name string) io.ReadWriteCloser {
		conn := dialing(t, "tcp")(laptop.Call("laptop", "tally.get", name))
		t.Cleanup(func() { conn.Close() })
		return conn
	}
	flood := func(conn io.Writer) (written *atomic.Int64) {
		written = new(atomic.Int64)
		go func() {
			for chunk := make([]byte, 1<<16); ; written.Add(1 << 16) {
				if _, err := conn.Write(chunk); err != nil {
					return
				}
			}
		}()
		return written
	}
	peak := func() uint64 {
		process, err := procfs.NewProc(node.Pid())
		rig.Must(t, err)
		status, err := process.NewStatus()
		rig.Must(t, err)
		return status.VmHWM
	}
	before := peak()
	connect("deaf")
	ignored, heard := flood(connect("ignored")), flood(connect("heard"))
	for i, version := range []string{"1.1.0", "1.2.0"} {
		rig.Await(t, "the app to read on", func() bool { return heard.Load() > int64(i+1)<<26 })
		publishFrom(t, laptop, tally(version, source))
	}
	if used := peak(); used > 4*before || ignored.Load() > 64<<20 {
		t.Errorf("the node went from %d to %d MiB, and took %d MiB that nobody reads", before>>20, used>>20, ignored.Load()>>20)
	}
	node.Stop()
}

func TestWhatTeardownWritesLeavesBeforeTheNodeStops(t *testing.T) {
	t.Parallel()
	device, err := net.Listen("tcp", "127.0.0.1:0")
	rig.Must(t, err)
	defer device.Close()
	laptop := rig.New(t).Machine("laptop")
	node := laptop.Run(laptop.Write("app.lua", tally("1.0.0",
		onStart(fmt.Sprintf(`self.device = luat.net.dial(%q, { keep = "device" })`, device.Addr())),
		`function app.teardown(self) self.device:write("power off\r") end`)))
	conn, err := device.Accept()
	rig.Must(t, err)
	defer conn.Close()
	_, err = io.WriteString(conn, strings.Repeat("never read\r", 10000))
	rig.Must(t, err)
	laptop.AwaitVersion("1.0.0", "laptop")
	node.Stop()
	last, err := io.ReadAll(conn)
	same(t, "the last words", fmt.Sprint(string(last), err), "power off\r<nil>")
}

func TestBroadcastAndMulticast(t *testing.T) {
	r := rig.LAN(t)
	if r == nil {
		return
	}
	desk, lamp := r.Machine("desk"), r.Machine("lamp")
	// A LAN without a router has no route for multicast.
	desk.Shell("ip route del 224.0.0.0/4")
	lamp.Shell("ip route del 224.0.0.0/4")
	hearing := lamp.Start("lua", lamp.Write("lamp.lua", `local luat = require "luat"
		local function show(name) return function(data, from) print(name .. " heard " .. data .. " from " .. from:match("[^:]*")) end end
		luat.net.udp(":6454", show("all"))
		luat.net.udp(5568, show("one"), { group = "239.255.0.1" })
		luat.net.udp(5568, show("two"), { group = "239.255.0.2" })
		print("ready")`))
	hearing.Expect("ready")
	refusals := desk.Do("lua", desk.Write("desk.lua", `local luat = require "luat"
		local plain, loopback = luat.net.udp(), luat.net.udp(0)
		print(pcall(plain.send, plain, "10.77.0.255:6454", "by mistake"))
		assert(not pcall(plain.send, plain, "255.255.255.255:6454", "by mistake"))
		print(pcall(loopback.send, loopback, "`+lamp.IP+`:6454", "by mistake"))
		local udp = luat.net.udp(nil, nil, { broadcast = true })
		udp:send("239.255.0.1:5568", "first")
		udp:send("239.255.0.2:5568", "second")
		udp:send("10.77.0.255:6454", "poll")
		udp:send("255.255.255.255:6454", "wake")`))
	mentions(t, refusals, "{broadcast = true}", "this socket is on loopback")
	for _, line := range []string{"one heard first", "two heard second", "all heard poll", "all heard wake"} {
		rig.Await(t, line, func() bool { return strings.Contains(hearing.Stdout(), line+" from "+desk.IP) })
	}
	same(t, "the lines", strings.Count(hearing.Stdout(), "heard"), 4)
}

func TestASilentPeerEndsItsStreamAndASlowOneDoesNot(t *testing.T) {
	r := rig.LAN(t)
	if r == nil {
		return
	}
	desk, beamer := r.Machine("desk"), r.Machine("beamer")
	beamer.Start("lua", beamer.Write("beamer.lua", `require("luat").net.listen(":4352", function(s) s:read(2^20) end) print("ready")`)).Expect("ready")
	app := desk.Start("lua", desk.Write("desk.lua", `local luat = require "luat"
		local printer = luat.net.dial(luat.net.listen(0, function() luat.sleep(3600) end).port)
		luat.spawn(function() while true do printer:write(("x"):rep(2^16)) end end)
		local idle, busy = luat.net.dial("`+beamer.IP+`:4352"), luat.net.dial("`+beamer.IP+`:4352")
		luat.every(0.5, function() pcall(busy.write, busy, "ping") end)
		print("connected")
		local causes = { select(2, idle:read()), select(2, busy:read()) }
		print(#causes .. " broke, and the printer is " .. (printer.connected and "there" or "gone"))`))
	app.Expect("connected")
	beamer.Unplug()
	app.Expect("2 broke, and the printer is there")
}

func TestAScriptEndsOnceItsWritesHaveLeft(t *testing.T) {
	t.Parallel()
	device, err := net.Listen("tcp", "127.0.0.1:0")
	rig.Must(t, err)
	defer device.Close()
	laptop := rig.New(t).Machine("laptop")
	script := laptop.Start("lua", laptop.Write("send.lua", fmt.Sprintf(`local luat = require "luat"
		local s = luat.net.dial(%q); luat.spawn(function() s:close(); print("closed") end); s:write(("x"):rep(2^24))`, device.Addr())))
	conn, err := device.Accept()
	rig.Must(t, err)
	defer conn.Close()
	script.Expect("closed")
	time.Sleep(500 * time.Millisecond) // longer than a stop waits for a peer
	size, err := io.Copy(io.Discard, conn)
	same(t, "what came", fmt.Sprint(size, err), fmt.Sprint(1<<24, nil))
	conn.Close()
	same(t, "the exit code", script.Wait().Code, 0)
}

func TestDatagramsForADeviceThatIsOffHoldUpNoHandler(t *testing.T) {
	r := rig.LAN(t)
	if r == nil {
		return
	}
	desk := r.Machine("desk")
	// The kernel keeps them, on the socket's account, for as long as it looks for the device.
	desk.Shell("cd /proc/sys/net/ipv4/neigh/eth0; echo 100000000 > unres_qlen_bytes; echo 1000 > mcast_solicit")
	desk.Start("lua", desk.Write("desk.lua", `local luat = require "luat"
		luat.spawn(function() print("others run") end)
		local udp, frame = luat.net.udp(), ("x"):rep(1000)
		while true do udp:send("10.77.0.200:6454", frame) end`)).Expect("others run")
}
