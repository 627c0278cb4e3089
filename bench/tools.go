package main

import (
	"cmp"
	"embed"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

//go:embed lua erlang nodejs
var sources embed.FS

// tools is what every workload of a run shares.
type tools struct {
	scratch string
	erlang  string // the folder with the beams and certificates; empty if that side is left out
	nodeJS  string // the same for the Node.js program
	rounds  int
}

// machine says where a run's figures come from.
type machine struct {
	CPU    string `json:"cpu"`
	Cores  int    `json:"cores"`
	Memory int64  `json:"memory"`
	System string `json:"system"`
	Disk   string `json:"filesystem"`
	Commit string `json:"commit"`
	Go     string `json:"go"`
	Erlang string `json:"erlang"`
	NodeJS string `json:"node_js"`
}

// prepare builds what a run needs, which lasts until the end of t.
func prepare(t rig.T, o options, chosen []workload) (tools, machine) {
	// The binary is built as a release is.
	rig.Must(t, errors.Join(os.Setenv("CGO_ENABLED", "0"), os.Setenv(rig.BinaryVariable, o.binary)))
	remove, err := rig.Build("-ldflags=-s -w")
	rig.Must(t, err)
	t.Cleanup(remove)
	shared := tools{scratch: t.TempDir(), rounds: o.rounds}
	m := describeMachine(shared.scratch)
	if !o.alone && slices.ContainsFunc(chosen, func(w workload) bool { return w.erlang }) {
		if m.Erlang, err = erlangVersion(); err != nil {
			fmt.Fprintf(os.Stderr, "Erlang/OTP with ssl was not found (%v), so luat-go runs alone.\nInstall it with: apt install erlang-base erlang-ssl\n", err)
		} else {
			shared.erlang = filepath.Join(shared.scratch, "erlang")
			prepareErlang(t, shared.erlang)
		}
	}
	if slices.ContainsFunc(chosen, func(w workload) bool { return w.nodeJS }) {
		dir := filepath.Join(shared.scratch, "nodejs")
		if m.NodeJS, err = prepareNodeJS(dir); err != nil {
			fmt.Fprintf(os.Stderr, "Node.js cannot be used (%v), so luat-go runs alone.\nInstall it with: apt install nodejs npm\n", err)
		} else {
			shared.nodeJS = dir
		}
	}
	return shared, m
}

func describeMachine(scratch string) machine {
	// What cannot be learnt is left as unknown.
	ask := func(name string, args ...string) string {
		text, _ := exec.Command(name, args...).Output()
		return cmp.Or(strings.TrimSpace(string(text)), "unknown")
	}
	kibibytes, _ := strconv.ParseInt(ask("awk", "/^MemTotal/ { print $2 }", "/proc/meminfo"), 10, 64)
	return machine{
		Cores: runtime.NumCPU(), Memory: kibibytes << 10, Go: runtime.Version(),
		CPU:    ask("awk", "-F: ", "/^model name/ { print $2; exit }", "/proc/cpuinfo"),
		System: ask("uname", "-sm") + " " + strings.Split(ask("uname", "-r"), "-")[0],
		Disk:   strings.Fields(ask("findmnt", "-no", "FSTYPE", "-T", scratch))[0],
		Commit: ask("git", "-C", rig.Root(), "describe", "--always", "--dirty"),
	}
}

// source returns an embedded file, with each of the pairs' first strings replaced by its second.
func source(name string, pairs ...string) []byte {
	text, err := sources.ReadFile(name)
	if err != nil {
		panic(err)
	}
	return []byte(strings.NewReplacer(pairs...).Replace(string(text)))
}
