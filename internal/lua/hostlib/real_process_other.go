//go:build !unix

package hostlib

import (
	"os"
	"syscall"
)

// Without process groups or TERM, a child is killed at once, and alone.

func processAttributes() *syscall.SysProcAttr { return nil }

func terminateGroup(leader *os.Process) { killGroup(leader) }

func killGroup(leader *os.Process) { _ = leader.Kill() }

func groupLives(*os.Process) bool { return false }

func exitCode(state *os.ProcessState) int { return state.ExitCode() }
