package main

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/luart"
)

func TestFlagsGoAnywhere(t *testing.T) {
	for typed, want := range map[string]string{
		"call --node pi x.add -5":            "call | --node=pi | x.add -5",
		"--node pi call x.add -.5 --all":     "call | --node=pi --all=true | x.add -.5",
		"--home call status":                 "status | --home=call | ",
		"call x.say -- --node --help --":     "call |  | x.say --node --help --",
		"run app.lua --set a=1,2 -tag=b=3,4": "run | --set=a=1,2 --tag=b=3,4 | app.lua",
		"fleet --json new --home h shop":     "fleet new | --json=true --home=h | shop",
		"--watch run app.lua":                "run | --watch=true | app.lua",
		"join -":                             "join |  | -",
		"repl -e -1 --eval --help":           "repl | --eval=-1 --eval=--help | ",
		"invite help":                        "invite |  | help",
	} {
		line, err := parseLine(rootCommand(), strings.Fields(typed))
		if got := fullName(line.path) + " | " + fullName(line.flags) + " | " + fullName(line.args); err != nil || got != want || line.help {
			t.Errorf("%s: got %q, %v; want %q", typed, got, err, want)
		}
	}
}

func FuzzParseLine(f *testing.F) {
	for _, seed := range []string{"call --node pi x.add -5", "--home", "fleet -- use", "help run --", "- --= -=", "logs -f=1 -n"} {
		f.Add(seed)
	}
	root := rootCommand()
	f.Fuzz(func(t *testing.T, typed string) {
		line, err := parseLine(root, strings.Split(typed, " "))
		if err != nil && !errors.Is(err, luart.ErrBadInput) {
			t.Fatalf("%v is not bad input", err)
		}
		if err != nil || line.help || line.version {
			return
		}
		again, err := parseLine(root, slices.Concat(line.path, line.flags, []string{"--"}, line.args))
		if err != nil || again.command != line.command || !slices.Equal(again.flags, line.flags) || !slices.Equal(again.args, line.args) {
			t.Fatalf("%+v reads back as %+v, %v", line, again, err)
		}
	})
}
