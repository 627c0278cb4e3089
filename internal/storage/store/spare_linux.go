package store

import (
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// sharedMemory returns "" unless the folder is this user's alone, since anyone may make one in that place.
func sharedMemory(name string, create bool) string {
	dir := filepath.Join("/dev/shm", name)
	if create {
		_ = os.Mkdir(dir, dirMode) // it may be there
	}
	var info unix.Stat_t
	if unix.Lstat(dir, &info) != nil || info.Mode != unix.S_IFDIR|dirMode || int(info.Uid) != os.Geteuid() {
		return ""
	}
	return dir
}

func mayExecute(dir string) bool {
	var info unix.Statfs_t
	return unix.Statfs(dir, &info) == nil && info.Flags&unix.ST_NOEXEC == 0
}
