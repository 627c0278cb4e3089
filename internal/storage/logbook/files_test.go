package logbook

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestLinesStayInMemoryWhileTheFolderCannotBeWritten(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "node")
	b := Open(dir, nil)
	out := b.Printer("stdout", nil)
	fmt.Fprintln(out, "one")
	if got := read(t, b, Query{}); got != "print:info:one:0" {
		t.Errorf("with no folder the log is %q", got)
	}
	check(t, os.Mkdir(dir, 0o700))
	fmt.Fprintln(out, "two")
	const both = "print:info:one:0 print:info:two:0"
	running := read(t, b, Query{})
	b.Close()
	if stored := read(t, Open(dir, nil), Query{}); running != both || stored != both {
		t.Errorf("with a folder the log is %q, and after a restart %q", running, stored)
	}
}

func TestTheLogInMemoryKeepsItsNewestLines(t *testing.T) {
	b := Open(filepath.Join(t.TempDir(), "absent"), nil)
	defer b.Close()
	out := b.Printer("stdout", nil)
	for i := range 5000 {
		fmt.Fprintf(out, "%01000d\n", i)
	}
	if got := read(t, b, Query{}); len(got) > memorySize || len(got) < memorySize/2 || !strings.HasSuffix(got, "04999:0") {
		t.Errorf("it holds %d bytes", len(got))
	}
}

func TestAStalledDiskDoesNotHoldUpTheWriter(t *testing.T) {
	b := Open(t.TempDir(), nil)
	defer b.Close()
	log := b.Logger(textLogger(&reader{}))
	b.files.Lock() // as during a write that does not return
	for i := range 3 {
		log.Error(fmt.Sprint("boom", i))
	}
	b.files.Unlock()
	if got := read(t, b, Query{}); strings.Count(got, "boom") != 3 {
		t.Errorf("the log is %q", got)
	}
}
