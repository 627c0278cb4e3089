package systemd

import (
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"
)

func TestTheWatchdogIsFedOnlyWhenTheNodeAnswers(t *testing.T) {
	address := filepath.Join(t.TempDir(), "n")
	manager, err := net.ListenPacket("unixgram", address)
	if err != nil {
		t.Fatal(err)
	}
	defer manager.Close()
	t.Setenv("NOTIFY_SOCKET", address)
	t.Setenv("WATCHDOG_USEC", "1000")
	notifier := TakeNotifier()
	if left := os.Getenv("NOTIFY_SOCKET") + os.Getenv("WATCHDOG_USEC"); left != "" {
		t.Errorf("the environment still has %s", left)
	}

	answers := make(chan struct{})
	defer close(answers)
	go notifier.Run(t.Context(), func() { <-answers })
	hear := func(limit time.Duration) string {
		buffer := make([]byte, 64)
		_ = manager.SetReadDeadline(time.Now().Add(limit))
		size, _, _ := manager.ReadFrom(buffer)
		return string(buffer[:max(size, 0)])
	}
	first, unanswered := hear(time.Minute), hear(50*time.Millisecond)
	answers <- struct{}{}
	if answered := hear(time.Minute); first != "READY=1" || unanswered != "" || answered != "WATCHDOG=1" {
		t.Errorf("systemd heard %q, then %q while the node was silent, and then %q", first, unanswered, answered)
	}
}
