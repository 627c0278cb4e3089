package systemd

import (
	"context"
	"fmt"
	"net"
	"os"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
)

// Notifier tells systemd how the node is. Outside a unit it does nothing.
type Notifier struct {
	// socket stays open, so that a node which is out of descriptors can still say that it is alive.
	socket   net.Conn
	address  string
	watchdog time.Duration // zero if there is none
}

// TakeNotifier moves systemd's variables out of the environment, so that no child process speaks for the node.
func TakeNotifier() *Notifier {
	n := &Notifier{address: os.Getenv("NOTIFY_SOCKET")}
	n.watchdog, _ = daemon.SdWatchdogEnabled(true) // a value that systemd would not set means none
	_ = os.Unsetenv("NOTIFY_SOCKET")
	return n
}

// Run says that the node is ready, and then that it is alive each time probe returns. When ctx ends it says that the node stops.
func (n *Notifier) Run(ctx context.Context, probe func()) {
	if n.address == "" {
		return
	}
	defer n.hangUp()
	n.send(daemon.SdNotifyReady)
	for ticks := time.Tick(n.watchdog / 4); ; {
		select {
		case <-ticks:
			probe()
			n.send(daemon.SdNotifyWatchdog)
		case <-ctx.Done():
			n.send(daemon.SdNotifyStopping)
			return
		}
	}
}

// send stands in for daemon.SdNotify, which needs the address to stay in the environment.
// A failure is for systemd to notice; the next message takes a new socket.
func (n *Notifier) send(state string) {
	var err error
	if n.socket == nil {
		if n.socket, err = net.Dial("unixgram", n.address); err != nil {
			return
		}
	}
	if _, err = fmt.Fprint(n.socket, state); err != nil {
		n.hangUp()
	}
}

func (n *Notifier) hangUp() {
	if n.socket != nil {
		n.socket.Close()
		n.socket = nil
	}
}
