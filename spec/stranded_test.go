package spec

import (
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

// ordeal is a fault of an app or a machine, after which a node must still take a fix.
type ordeal struct {
	// lua runs from 0.2 s after each start of version 1.0.0, once it is armed. init runs at each start.
	lua, init string
	// disk, if set, is a shell command that spoils the node's disk, and repair one that mends it.
	disk, repair string
	// restarts has the node started again whenever it ends. deaf has nobody read its stdout and stderr.
	restarts, deaf bool
	// says is what its status or its log then holds, and mend what the fix must do at the end of its init.
	says, mend string
}

const megabyte = `local n = 0 local function megabyte() n = n + 1 return ("x"):rep(2^20) .. n end `

var ordeals = map[string]ordeal{
	"memory in variables": {
		lua: megabyte + `local kept = {} luat.every(0.01, function() kept[#kept + 1] = megabyte() end)`, says: "in the app's variables",
	},
	"memory in state": {
		lua:  megabyte + `self.junk = self.junk or {} luat.every(0.01, function() table.insert(self.junk, megabyte()) end)`,
		says: "what is large: the state", mend: `self.junk = nil`,
	},
	"memory in shared data": {
		lua:  megabyte + `luat.every(0.02, function() luat.crdt.map("m"):set(tostring(luat.now()), megabyte()) end)`,
		says: "what is large: the shared data", mend: `luat.crdt.map("m"):clear()`,
	},
	"queues": {
		lua: megabyte + `luat.every(0.005, function()
			local absent = luat.ref("x", "absent" .. n % 40)
			absent:m(megabyte())
			local sent, why = pcall(luat.send, absent, "m", megabyte())
			if not sent then luat.log.warn(tostring(why)) luat.sleep(1) end
		end)`,
		says: "all queues are at their limit",
	},
	"descriptors": {
		lua: `local kept = {} luat.every(0.01, function() for _ = 1, 20 do kept[#kept + 1] = assert(io.open("/dev/null")) end end)`, says: "descriptors",
	},
	"servers": {lua: `luat.every(0.002, function() luat.http.serve(0, {}) end)`, says: "descriptors"},
	"the console": {
		lua: `local n = 0 luat.every(0.002, function()
			n = n + 1
			print(("x"):rep(2000))
			luat.log.info(n > 1000 and "past 2 MB, " .. n or n .. ("y"):rep(2000))
		end)`,
		deaf: true, says: "past 2 MB",
	},
	"the process, by a signal": {lua: `os.execute("kill -9 $PPID")`, restarts: true, says: "waits for a fix"},
	"the process, by os.exit":  {lua: `os.exit(1)`, restarts: true, says: "waits for a fix"},
	"a full disk":              {disk: `! cat /dev/zero > "$LUAT_HOME/filler"`, repair: `rm "$LUAT_HOME/filler"`, says: "no space"},
	"a read-only disk":         {disk: `mount -o remount,ro "$LUAT_HOME"`, repair: `mount -o remount,rw "$LUAT_HOME"`, says: "read-only"},
	"the process, on a read-only disk": {
		disk: `mount -o remount,ro "$LUAT_HOME"`, repair: `mount -o remount,rw "$LUAT_HOME"`,
		init: `if not io.open(env.dir .. "/log", "a") then os.exit(1) end`, restarts: true, says: "waits for a fix",
	},
}

// The fault strikes two nodes after their probation. The laptop then publishes a fix of 2 MB.
func TestSoakEveryNodeTakesAFixWhateverIsExhausted(t *testing.T) {
	rig.Need(t, "mount", "mkfifo")
	if !rig.EnterLAN(t) { // for its private mounts
		return
	}
	for name, o := range ordeals {
		if testing.Short() && !slices.Contains([]string{"memory in state", "queues", "servers", "the process, on a read-only disk"}, name) {
			continue
		}
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			o.endure(t, rig.New(t))
		})
	}
}

func (o ordeal) endure(t *testing.T, r *rig.Rig) {
	laptop, victims := r.Machine("laptop"), []*rig.Machine{r.Machine("pi1"), r.Machine("pi2")}
	armed := fmt.Sprintf(`local function strike() luat.after(0.2, function() %s end) end
		if self.armed then strike() end
		luat.export("fault", { arm = function() self.armed = true strike() end })`, o.lua)
	laptop.Run(laptop.Write("app.lua", tally("1.0.0", onStart(armed+"\n"+o.init))))
	token := laptop.Invite()
	var stops []func()
	for _, pi := range victims {
		if o.disk != "" {
			r.Shell(fmt.Sprintf("mkdir %[1]q; mount -t tmpfs -o size=16m,mode=700 disk %[1]q", pi.Home))
			t.Cleanup(func() { r.Shell(fmt.Sprintf("umount -l %q", pi.Home)) })
		}
		stops = append(stops, o.supervise(t, pi, token))
	}
	for _, pi := range victims {
		laptop.AwaitNode(pi.Name, "to pass its probation", func(s rig.Status) bool { return s.Version == "1.0.0" && !s.Probation })
		laptop.Call(pi.Name, "tally.add", "7")
	}

	for i, pi := range victims {
		if o.disk == "" {
			// The fault may end this node, or one on the way to it, before the answer is back.
			rig.Await(t, pi.Name+" to be armed", func() bool {
				return laptop.Try("call", "--node", pi.Name, "fault.arm").Code == 0 ||
					o.restarts && strings.Contains(laptop.Status().Node(pi.Name).Error, o.says)
			})
			continue
		}
		stops[i]()
		pi.Shell(o.disk)
		stops[i] = o.supervise(t, pi, token)
		if o.init == "" {
			laptop.AwaitCall("7", pi.Name, "tally.add", "0")
			laptop.Try("call", "--node", pi.Name, "tally.set", "large", strings.Repeat("x", 100_000))
		}
	}
	for _, pi := range victims {
		rig.Await(t, pi.Name+" to say "+o.says, func() bool {
			return strings.Contains(laptop.Try("status", "--json").Stdout+laptop.Try("logs", "--node", pi.Name).Stdout, o.says)
		})
	}

	rig.Await(t, "the repl", func() bool {
		repl := laptop.Luat("repl", "--node", "pi1")
		repl.Stdin = strings.NewReader("6 * 7\n")
		out, _ := repl.Output()
		return string(out) == "42\n"
	})

	laptop.Write("clip.bin", noise(1, 2<<20))
	fix := tally("1.1.0", `app.files = { "clip.bin" }`, onStart(`assert(io.open(luat.file("clip.bin"))):close()
		luat.export("fault", { arm = function() end }) `+o.mend))
	began := time.Now()
	laptop.Do(publishing(laptop, fix, "--no-wait")...)
	for _, pi := range victims {
		laptop.AwaitCall(`"1.1.0"`, pi.Name, "tally.version")
		same(t, "the count of "+pi.Name, laptop.Call(pi.Name, "tally.get"), "7")
	}
	t.Logf("the fix ran on both nodes after %v", time.Since(began).Round(100*time.Millisecond))
	for i, stop := range stops {
		if pi := victims[i]; o.repair != "" {
			pi.Shell(o.repair)
			laptop.AwaitNode(pi.Name, "to recover", func(s rig.Status) bool { return s.Error == "" })
			same(t, "a change on "+pi.Name, laptop.Call(pi.Name, "tally.add", "1"), "8")
		}
		stop()
	}
}

// supervise runs a node with few descriptors and little memory, as a service manager would.
func (o ordeal) supervise(t *testing.T, m *rig.Machine, token string) (stop func()) {
	script := `ulimit -n 512; exec "$@"`
	if o.deaf {
		script = `mkfifo unread; exec 3<>unread >unread 2>&1; ` + script
	}
	command := func() *exec.Cmd {
		return m.Command("sh", "-c", script, "sh", m.Binary, "run", "--no-mdns", "--name", m.Name, "--listen", m.IP+":7370", "--join", token, "--probation", "2s", "--memory-limit", "64MiB")
	}
	stopping, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		for again := true; again; again = o.restarts {
			p := rig.Start(t, m.Name, command())
			for !p.Exited() {
				select {
				case <-stopping:
					p.Terminate()
					return
				case <-time.After(20 * time.Millisecond):
				}
			}
		}
		t.Errorf("%s has ended by itself", m.Name)
	}()
	stop = sync.OnceFunc(func() { close(stopping); <-stopped })
	t.Cleanup(stop)
	return stop
}
