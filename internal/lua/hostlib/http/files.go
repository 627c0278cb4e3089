package http

import (
	"errors"
	"io"
	"io/fs"
	"log/slog"
	"net/http"
	"net/url"
	"path"
	"strings"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/hostlib/file"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

const indexFile = "index.html"

// folder serves the files of a source.
type folder struct {
	source source
	logger *slog.Logger
	dir    string
	hint   sync.Once
}

// source is a folder of the release, or one of uploads.
type source interface {
	// open returns a file and a tag that changes with its content, or fs.ErrNotExist.
	open(name string) (content io.ReadSeekCloser, tag string, err error)
}

func (b *binding) files(L *lua.LState) int {
	const fn, wanted = "luat.http.files", `a folder inside the release, such as "web", or one under env.dir`
	f := &folder{logger: b.Logger, dir: hostlib.Text(L, fn, 1, wanted)}
	if uploads, ok := b.uploadsAt(f.dir); ok {
		f.source = uploads
	} else if dir, ok := file.ReleasePath(f.dir); ok {
		f.source = released{b.Version, dir}
	} else {
		luavm.ArgError(L, fn, 1, wanted)
	}
	return luavm.Push(L, hostlib.Handle(L, "http files of "+f.dir, f, nil, nil))
}

func (f *folder) answer(w http.ResponseWriter, m match) {
	r := m.request
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		w.Header().Set("Allow", "GET, HEAD")
		http.Error(w, "files can only be read", http.StatusMethodNotAllowed)
		return
	}
	name, err := m.rest()
	if name == "" || strings.HasSuffix(name, "/") {
		name += indexFile
	}
	if err != nil || !fs.ValidPath(name) || strings.ContainsAny(name, "\\\x00") {
		http.Error(w, "bad path", http.StatusBadRequest)
		return
	}
	content, tag, err := f.source.open(name)
	if errors.Is(err, fs.ErrNotExist) {
		f.missing(w, r, name)
		return
	}
	if err != nil {
		f.logger.Error("cannot read a file that is served", "file", path.Join(f.dir, name), "error", err)
		http.Error(w, "cannot read the file", http.StatusInternalServerError)
		return
	}
	defer content.Close()
	w.Header().Set("ETag", `"`+url.PathEscape(tag)+`"`)
	if w.Header().Get("Cache-Control") == "" {
		w.Header().Set("Cache-Control", "no-cache")
	}
	if _, ok := f.source.(uploads); ok {
		confine(w.Header(), name)
	}
	http.ServeContent(w, r, name, time.Time{}, content)
}

// missing redirects a folder's name to its index, so that the page's relative links work.
func (f *folder) missing(w http.ResponseWriter, r *http.Request, name string) {
	if index, _, err := f.source.open(path.Join(name, indexFile)); err == nil {
		index.Close()
		target := url.URL{Path: "./" + path.Base(name) + "/", RawQuery: r.URL.RawQuery}
		w.Header().Set("Location", target.String())
		w.WriteHeader(http.StatusTemporaryRedirect)
		return
	}
	if _, ok := f.source.(released); ok && name == indexFile {
		f.hint.Do(func() {
			f.logger.Warn("luat.http.files: the page is not in the release; list it in the app's `files`",
				"file", path.Join(f.dir, name))
		})
	}
	http.NotFound(w, r)
}

// released is a folder of the release.
type released struct {
	version *hostlib.Version
	dir     string
}

// open also finds what an update has just removed, since an open page may still ask for that.
func (r released) open(name string) (io.ReadSeekCloser, string, error) {
	name = path.Join(r.dir, name)
	content, tag, err := openAsset(r.version.Files, name)
	if errors.Is(err, fs.ErrNotExist) {
		for _, earlier := range r.version.EarlierFiles() {
			if content, tag, err := openAsset(earlier, name); err == nil {
				return content, tag, nil
			}
		}
	}
	return content, tag, err
}

// openAsset takes the app's code for absent, since that may hold secrets.
func openAsset(files hostlib.Files, name string) (io.ReadSeekCloser, string, error) {
	if files.IsModule(name) {
		return nil, "", fs.ErrNotExist
	}
	return files.Open(name)
}
