package logbook

import (
	"bufio"
	"bytes"
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"sync"
	"time"
)

// The log is two files of JSON lines. When the newer is full it replaces the older. The 1 in the names is the format.
const (
	newerFile = "log1.jsonl"
	olderFile = "log1.old.jsonl"

	fileSize   = 2 << 20
	flushSize  = 64 << 10
	flushDelay = 200 * time.Millisecond
	// memorySize bounds the lines that wait for a disk which is full, read-only or slow.
	memorySize = fileSize
)

// files keeps in memory what it cannot write, and tries again with the next lines. Its lock is held while it uses the disk.
type files struct {
	sync.Mutex
	dir       string // empty if there is none yet
	unwritten []byte
	clean     bool // the file is known to end in a whole line
}

// newest returns the last whole lines that fit memorySize.
func newest(lines []byte) []byte {
	if len(lines) > memorySize {
		_, lines, _ = bytes.Cut(lines[len(lines)-memorySize:], []byte{'\n'})
	}
	return lines
}

func (f *files) append(lines []byte) {
	f.unwritten = newest(append(f.unwritten, lines...))
	for len(f.unwritten) > 0 {
		size := min(len(f.unwritten)-1, flushSize)
		part := f.unwritten[:size+bytes.IndexByte(f.unwritten[size:], '\n')+1]
		written := f.write(part)
		// A line that lacks only its end can be read, and a shorter piece is skipped.
		f.unwritten = f.unwritten[bytes.LastIndexByte(part[:min(written+1, len(part))], '\n')+1:]
		if written < len(part) {
			return
		}
	}
	f.unwritten = nil
}

// write returns how much of lines has reached the file. A log has nowhere to report why that is not all.
func (f *files) write(lines []byte) (written int) {
	if f.dir == "" {
		return 0
	}
	path := filepath.Join(f.dir, newerFile)
	if info, err := os.Stat(path); err == nil && info.Size() >= fileSize && os.Rename(path, filepath.Join(f.dir, olderFile)) != nil {
		return 0
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return 0
	}
	defer file.Close()
	if !f.clean {
		if _, err := file.WriteString("\n"); err != nil {
			return 0
		}
	}
	written, err = file.Write(lines)
	f.clean = err == nil || f.clean && written == 0
	return written
}

// open returns a function that reads all that has been appended so far, which needs no lock.
func (f *files) open() func() []Entry {
	var opened []*os.File
	var parts []io.Reader
	for _, name := range []string{olderFile, newerFile} {
		if f.dir == "" {
			break
		}
		if file, err := os.Open(filepath.Join(f.dir, name)); err == nil {
			opened = append(opened, file)
			if info, err := file.Stat(); err == nil {
				parts = append(parts, io.LimitReader(file, info.Size()))
			}
		}
	}
	parts = append(parts, bytes.NewReader(f.unwritten))
	return func() (entries []Entry) {
		for _, file := range opened {
			defer file.Close()
		}
		for _, part := range parts {
			lines := bufio.NewScanner(part)
			lines.Buffer(nil, 2*fileSize)
			for lines.Scan() {
				var entry Entry
				if json.Unmarshal(lines.Bytes(), &entry) == nil {
					entries = append(entries, entry)
				}
			}
		}
		return entries
	}
}
