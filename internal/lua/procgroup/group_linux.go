package procgroup

import (
	"bytes"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
)

func isolate(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}

// lives leaves out zombies, which hold nothing, and which a container's first process may never collect.
func lives(leader *os.Process) bool {
	if !exists(leader) {
		return false
	}
	entries, _ := os.ReadDir("/proc")
	zombies := 0
	for _, entry := range entries {
		pid, err := strconv.Atoi(entry.Name())
		if err != nil {
			continue
		}
		if group, err := syscall.Getpgid(pid); err != nil || group != leader.Pid {
			continue
		}
		if !isZombie(entry.Name()) {
			return true
		}
		zombies++
	}
	return zombies == 0 // /proc does not show the group
}

// isZombie also counts threads, since a process shows as a zombie as soon as its first one has ended.
func isZombie(pid string) bool {
	const state, threads = 0, 17 // of the fields after the name; see proc_pid_stat(5)
	stat, _ := os.ReadFile("/proc/" + pid + "/stat")
	fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
	return len(fields) > threads && fields[state] == "Z" && fields[threads] == "1"
}
