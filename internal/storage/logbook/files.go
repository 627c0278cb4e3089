package logbook

import (
	"bufio"
	"bytes"
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"time"
)

// The log is two files of JSON lines. When the newer is full it replaces the older. The 1 in the names is the format.
const (
	newerFile = "log1.jsonl"
	olderFile = "log1.old.jsonl"

	fileSize   = 2 << 20
	flushSize  = 64 << 10
	flushDelay = 200 * time.Millisecond
)

// files ignores the errors of the disk: a log must never stop a node, and has nowhere to report them.
type files struct {
	dir     string
	pending bytes.Buffer
	clean   bool // the file is known to end in a whole line
}

func (f *files) append(entry Entry) {
	if json.NewEncoder(&f.pending).Encode(entry) == nil && f.pending.Len() > flushSize {
		f.flush()
	}
}

func (f *files) flush() {
	if f.pending.Len() == 0 {
		return
	}
	lines := f.pending.Bytes()
	f.pending = bytes.Buffer{}
	if !f.clean {
		lines = append([]byte{'\n'}, lines...)
	}
	f.clean = false
	path := filepath.Join(f.dir, newerFile)
	if info, err := os.Stat(path); err == nil && info.Size() >= fileSize && os.Rename(path, filepath.Join(f.dir, olderFile)) != nil {
		return
	}
	if file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600); err == nil {
		_, err = file.Write(lines)
		f.clean = file.Close() == nil && err == nil
	}
}

// open returns a function that reads what has been written so far, which needs no lock.
func (f *files) open() func() []Entry {
	f.flush()
	var opened []*os.File
	var parts []io.Reader
	for _, name := range []string{olderFile, newerFile} {
		if file, err := os.Open(filepath.Join(f.dir, name)); err == nil {
			opened = append(opened, file)
			if info, err := file.Stat(); err == nil {
				parts = append(parts, io.LimitReader(file, info.Size()))
			}
		}
	}
	return func() (entries []Entry) {
		for _, file := range opened {
			defer file.Close()
		}
		lines := bufio.NewScanner(io.MultiReader(parts...))
		lines.Buffer(nil, 2*fileSize)
		for lines.Scan() {
			var entry Entry
			if json.Unmarshal(lines.Bytes(), &entry) == nil {
				entries = append(entries, entry)
			}
		}
		return entries
	}
}
