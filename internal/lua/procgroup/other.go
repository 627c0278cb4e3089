//go:build !unix

package procgroup

import (
	"os"
	"os/exec"
)

// Without process groups or TERM, a child is killed at once, and alone.

func isolate(*exec.Cmd) {}

// Terminate is Kill.
func Terminate(leader *os.Process) { Kill(leader) }

// Kill kills the leader.
func Kill(leader *os.Process) { _ = leader.Kill() }

func lives(*os.Process) bool { return false }

// ExitCode returns the program's own.
func ExitCode(state *os.ProcessState) int { return state.ExitCode() }
