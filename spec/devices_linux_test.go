package spec

import (
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/rig"
	"golang.org/x/sys/unix"
)

// newSerialPort returns the far end of a terminal device, and the device's path.
func newSerialPort(t *testing.T) (*os.File, string) {
	far, err := os.OpenFile("/dev/ptmx", os.O_RDWR|syscall.O_NOCTTY, 0)
	rig.Must(t, err)
	t.Cleanup(func() { far.Close() })
	rig.Must(t, unix.IoctlSetPointerInt(int(far.Fd()), unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetUint32(int(far.Fd()), unix.TIOCGPTN)
	rig.Must(t, err)
	return far, fmt.Sprint("/dev/pts/", number)
}

func TestASerialPortDoesNotBecomeAServicesTerminal(t *testing.T) {
	t.Parallel()
	far, port := newSerialPort(t)
	laptop := rig.New(t).Machine("laptop")
	app := laptop.Write("app.lua", tally("1.0.0", onStart(fmt.Sprintf(`
		kept = { io.open(%[1]q, "r+"), io.lines(%[1]q), io.input(%[1]q), luat.lines(%[1]q) }
		luat.export("port", { terminal = function() return io.open("/dev/tty") ~= nil end })`, port))))
	command := laptop.Luat("run", "--name", "laptop", "--listen", "127.0.0.1:0", app)
	// A service manager also starts it in a session of its own.
	node := rig.Start(t, "the service", laptop.Command("setsid", command.Args...))
	node.ExpectLog("running")

	same(t, "whether the node has a terminal", laptop.Call("laptop", "port.terminal"), "false")
	_, err := far.WriteString("\x03")
	rig.Must(t, err)
	rig.Must(t, far.Close())
	same(t, "the count", laptop.Call("laptop", "tally.add", "1"), "1")
	node.Stop()
}

func TestAnAppThatWaitsForADeviceCannotBlockAnUpdateOrAStop(t *testing.T) {
	t.Parallel()
	for _, wait := range []string{`io.open(pipe):read()`, `io.open(pipe, "w")`, `io.open(port):read()`} {
		t.Run(wait, func(t *testing.T) {
			t.Parallel()
			_, port := newSerialPort(t)
			pipe := filepath.Join(t.TempDir(), "pipe")
			rig.Must(t, syscall.Mkfifo(pipe, 0o600))
			blocked := func(version string) string {
				return tally(version, fmt.Sprintf("local pipe, port = %q, %q", pipe, port), onStart(`luat.spawn(function() print("stuck in `+version+`"); `+wait+` end)`))
			}
			laptop := rig.New(t).Machine("laptop")
			node := laptop.Run("--turn-limit", "1h", laptop.Write("app.lua", blocked("1.0.0")))
			node.Expect("stuck in 1.0.0")
			same(t, "the app in the status", laptop.Status().Node("laptop").App, "tally")

			publishFrom(t, laptop, blocked("1.1.0"), "--no-wait")

			node.Expect("stuck in 1.1.0")
			node.Signal(syscall.SIGTERM)
			same(t, "the exit code", node.Wait().Code, 0)
		})
	}
}
