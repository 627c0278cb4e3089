//go:build !linux

package main

import "os/exec"

func tether(*exec.Cmd) {}
