package main

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

const (
	driverFlag = "--set=driver=driver" // gives a node the timed loops
	readyFlag  = "--set=announce=yes"  // makes it print "ready" when the app runs
)

// app is the source folder of the Lua app.
type app struct {
	t     rig.T
	dir   string
	globs string // the app's files field, without its braces
	saves int
}

func newApp(t rig.T, withDriver bool) *app {
	a := &app{t: t, dir: t.TempDir()}
	rig.Must(t, os.Mkdir(filepath.Join(a.dir, "assets"), 0o700))
	if withDriver {
		a.globs = `"driver.lua", "counter.lua",`
		for _, module := range []string{"driver.lua", "counter.lua"} {
			rig.Must(t, os.WriteFile(filepath.Join(a.dir, module), source("lua/"+module), 0o600))
		}
	}
	a.save()
	return a
}

func versionAfter(saves int) string { return fmt.Sprint("1.0.", saves) }

func (a *app) entry() string { return filepath.Join(a.dir, "app.lua") }

// version is that of the last save, in quotes.
func (a *app) version() string { return strconv.Quote(versionAfter(a.saves - 1)) }

// save writes the entry file with the next version, which is an edit of one line.
func (a *app) save() {
	a.saves++
	text := source("lua/app.lua", strconv.Quote(versionAfter(0)), a.version(), "files = {}", "files = {"+a.globs+"}")
	rig.Must(a.t, os.WriteFile(a.entry(), text, 0o600))
}

func (a *app) asset(i int) string { return filepath.Join(a.dir, "assets", fmt.Sprintf("%04d.bin", i)) }

// writeAssets makes files that no compressor can shrink and that no earlier version had. They are for the next save.
func (a *app) writeAssets(count int, size int64) {
	a.globs = `"assets/*"`
	random := rand.NewChaCha8([32]byte{byte(a.saves), byte(a.saves >> 8)})
	for i := range count {
		file, err := os.Create(a.asset(i))
		rig.Must(a.t, err)
		_, err = io.CopyN(file, random, size)
		rig.Must(a.t, errors.Join(err, file.Close()))
	}
}
