package procgroup

import (
	"os/exec"
	"testing"
	"time"
)

func TestAZombieIsGone(t *testing.T) {
	cmd := exec.Command("sleep", "60")
	isolate(cmd)
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	defer func() { _ = cmd.Wait() }()
	if Await(cmd.Process, time.Now()) {
		t.Error("a running group is gone")
	}
	Kill(cmd.Process)
	if !Await(cmd.Process, time.Now().Add(20*time.Second)) || !exists(cmd.Process) {
		t.Error("a group of one zombie is not gone")
	}
}
