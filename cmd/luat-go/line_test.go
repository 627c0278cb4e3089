package main

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/internal/fault"
)

// reorder returns the command, and the words that package cli gets. It returns none for help or the version.
func reorder(typed []string) ([]string, error) {
	line, err := parseLine(typed)
	if err != nil || line.help || line.version || line.command.Action == nil {
		return nil, err
	}
	words, err := line.ordered()
	if err != nil {
		return nil, err
	}
	return slices.Concat(line.path, words), nil
}

func TestFlagsGoAnywhere(t *testing.T) {
	for typed, want := range map[string]string{
		"call --node pi x.add -5":            "call --node=pi -- x.add -5",
		"call x.add -5 --node pi":            "call --node=pi -- x.add -5",
		"--node pi call x.add -.5 --all":     "call --node=pi --all=true -- x.add -.5",
		"--home call status":                 "status --home=call --",
		"call x.say -- --node --help --":     "call -- x.say --node --help --",
		"run app.lua --set a=1,2 -tag=b=3,4": "run --set=a=1,2 --tag=b=3,4 -- app.lua",
		"fleet --json new --home h shop":     "fleet new --json=true --home=h -- shop",
		"--watch run app.lua":                "run --watch=true -- app.lua",
		"join -":                             "join -- -",
		"repl -e -1 --eval --help":           "repl --eval=-1 --eval=--help --",
		"invite help":                        "invite -- help",
		"--peer a status --peer b":           "status --peer=a --peer=b --",
		"--no-mdns status --no-mdns":         "status --no-mdns=true --no-mdns=true --",
	} {
		words, err := reorder(strings.Fields(typed))
		if got := strings.Join(words, " "); err != nil || got != want {
			t.Errorf("%s: got %q, %v; want %q", typed, got, err, want)
		}
	}
}

func FuzzParseLine(f *testing.F) {
	for _, seed := range []string{"call --node pi x.add -5", "--home", "fleet -- use", "help run --", "- --= -=", "logs -f=1 -n"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, typed string) {
		words, err := reorder(strings.Split(typed, " "))
		if err != nil && !errors.Is(err, fault.ErrBadInput) {
			t.Fatalf("%v is not bad input", err)
		}
		if again, err := reorder(words); err != nil || !slices.Equal(again, words) {
			t.Fatalf("%q reads back as %q, %v", words, again, err)
		}
	})
}
