package stdlib

import (
	"os"
	"os/exec"
	"syscall"
)

func shellCommand(command string) *exec.Cmd {
	cmd := exec.Command("cmd.exe")
	cmd.SysProcAttr = &syscall.SysProcAttr{CmdLine: `cmd.exe /s /c "` + command + `"`} // cmd.exe has its own quoting
	return cmd
}

func systemStatus(state *os.ProcessState) int { return state.ExitCode() }
