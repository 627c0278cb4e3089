package http

import (
	"cmp"
	"fmt"
	"io"
	"io/fs"
	"mime"
	"net/http"
	"path"
	"path/filepath"
	"strings"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
)

// uploads is a folder under env.dir. Anybody may have written its files.
type uploads struct {
	machine hostlib.Folders
	appDir  string
	dir     string // from appDir
}

// uploadsAt reports whether the path is env.dir or lies under it.
func (b *binding) uploadsAt(path string) (uploads, bool) {
	dir, err := filepath.Rel(b.Version.Dir, path)
	return uploads{b.Machine, b.Version.Dir, dir}, b.Version.Dir != "" && err == nil && filepath.IsLocal(dir)
}

// open follows no link out of the folder. It opens that each time, since a restore replaces it.
func (u uploads) open(name string) (io.ReadSeekCloser, string, error) {
	app, err := u.machine.OpenRoot(u.appDir)
	if err != nil {
		return nil, "", err
	}
	defer app.Close()
	if info, err := app.Stat(u.dir); err != nil || !info.IsDir() {
		return nil, "", fs.ErrNotExist
	}
	root, err := app.OpenRoot(u.dir)
	if err != nil {
		return nil, "", err
	}
	defer root.Close()
	info, err := root.Stat(name)
	if err != nil || !info.Mode().IsRegular() {
		return nil, "", fs.ErrNotExist
	}
	content, err := root.Open(name)
	return content, fmt.Sprintf("%x-%x", info.Size(), info.ModTime().UnixNano()), err
}

// confine keeps a file from running as a page of the app's origin, or as a script of one.
func confine(header http.Header, name string) {
	header.Add("Content-Security-Policy", "sandbox")
	if strings.Contains(strings.ToLower(cmp.Or(header.Get("Content-Type"), mime.TypeByExtension(path.Ext(name)))), "script") {
		header.Set("Content-Type", "text/plain; charset=utf-8")
	}
}
