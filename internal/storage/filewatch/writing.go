package filewatch

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// How long a file must have stayed as it is to count as whole.
const (
	savePause  = 40 * time.Millisecond // any file
	copyPause  = time.Second           // one that looks like the start of a copy
	stallPause = 30 * time.Second      // one that a program has open for writing
	closePause = 2 * time.Second       // the same, for AwaitClose
)

// copyBlock is the least that programs which copy a file write at once.
const copyBlock = 32 << 10

func beingWritten(path string) bool {
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() {
		return false
	}
	likeCopy := !strings.EqualFold(filepath.Ext(path), ".lua") && (info.Size() == 0 || info.Size() >= copyBlock)
	return likeCopy && changedWithin(info, copyPause) || changedWithin(info, stallPause) && hasWriter(path)
}

// AwaitClose gives a program that has just written to a file a moment to close it. The caller can then
// tell a copy that is under way by the file's differing from info.
func AwaitClose(path string, info fs.FileInfo) {
	for changedWithin(info, closePause) && hasWriter(path) {
		time.Sleep(savePause)
	}
}

// changedWithin also takes a date that is slightly ahead, as a file server's may be.
func changedWithin(info fs.FileInfo, period time.Duration) bool {
	return time.Since(info.ModTime()).Abs() < period
}
