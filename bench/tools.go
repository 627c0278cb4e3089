package main

import (
	"cmp"
	"context"
	"embed"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
)

//go:embed lua erlang
var sources embed.FS

// tools is what every workload of a run shares.
type tools struct {
	root, binary string
	erlang       string // the folder with the beams and certificates; empty if that side is left out
	rounds       int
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
}

func prepare(ctx context.Context, o options, chosen []workload, scratch string) (t tools, m machine, err error) {
	t.rounds = o.rounds
	if t.root, err = output(command(ctx, "go", "list", "-m", "-f", "{{.Dir}}", "github.com/luat-go/luat-go")); err != nil {
		return t, m, fmt.Errorf("run the benchmarks from a checkout of luat-go: %w", err)
	}
	m = describeMachine(ctx, t.root, scratch)
	if t.binary, err = filepath.Abs(cmp.Or(o.binary, filepath.Join(scratch, "luat-go"))); err != nil {
		return t, m, err
	}
	if o.binary == "" {
		build := command(ctx, "go", "build", "-ldflags=-s -w", "-o", t.binary, "./cmd/luat-go")
		build.Dir, build.Env = t.root, append(os.Environ(), "CGO_ENABLED=0")
		if _, err = output(build); err != nil {
			return t, m, err
		}
	}
	if o.alone || !slices.ContainsFunc(chosen, func(w workload) bool { return w.erlang }) {
		return t, m, nil
	}
	if m.Erlang, err = erlangVersion(ctx); err != nil {
		fmt.Fprintf(os.Stderr, "Erlang/OTP with ssl was not found (%v), so luat-go runs alone.\nInstall it with: apt install erlang-base erlang-ssl\n", err)
		return t, m, nil
	}
	t.erlang = filepath.Join(scratch, "erlang")
	return t, m, prepareErlang(ctx, t.erlang)
}

func describeMachine(ctx context.Context, root, scratch string) machine {
	// What cannot be learnt is left as unknown.
	ask := func(name string, args ...string) string {
		text, _ := output(command(ctx, name, args...))
		return cmp.Or(text, "unknown")
	}
	cpu, _ := procField("/proc/cpuinfo", "model name")
	memory, _ := procBytes("/proc/meminfo", "MemTotal")
	return machine{
		CPU: cmp.Or(cpu, runtime.GOARCH), Cores: runtime.NumCPU(), Memory: int64(memory), Go: runtime.Version(),
		System: ask("uname", "-sm") + " " + strings.Split(ask("uname", "-r"), "-")[0],
		Disk:   strings.Fields(ask("findmnt", "-no", "FSTYPE", "-T", scratch))[0],
		Commit: ask("git", "-C", root, "describe", "--always", "--dirty"),
	}
}

// command makes a process that ends with ctx, along with its children.
func command(ctx context.Context, name string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, name, args...)
	tether(cmd)
	return cmd
}

// output runs cmd to its end, and returns its standard output.
func output(cmd *exec.Cmd) (string, error) {
	var complaints strings.Builder
	cmd.Stderr = &complaints
	text, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w%s", filepath.Base(cmd.Path), err, tail(string(text)+complaints.String()))
	}
	return strings.TrimSpace(string(text)), nil
}

// tail returns the last lines of text, each after a line break.
func tail(text string) string {
	if text = strings.TrimSpace(text); text == "" {
		return ""
	}
	lines := strings.Split(text, "\n")
	return "\n  " + strings.Join(lines[max(0, len(lines)-15):], "\n  ")
}

// source returns an embedded file, with each of the pairs' first strings replaced by its second.
func source(name string, pairs ...string) []byte {
	text, err := sources.ReadFile(name)
	if err != nil {
		panic(err)
	}
	return []byte(strings.NewReplacer(pairs...).Replace(string(text)))
}
