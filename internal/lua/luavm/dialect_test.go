package luavm_test

import "testing"

// The programs in testdata/NAME print what the interpreter NAME prints.
var peers = []string{"luajit", "lua5.3"}

func TestDialectPrograms(t *testing.T) {
	for _, peer := range peers {
		eachProgram(t, peer, func(t *testing.T, source, expected string) { sameLines(t, output(t, source), expected) })
	}
}

func TestExpectedFilesAreWhatThePeersPrint(t *testing.T) {
	for _, peer := range peers {
		eachProgram(t, peer, func(t *testing.T, source, expected string) { sameLines(t, expected, printedBy(t, peer, source)) })
	}
}
