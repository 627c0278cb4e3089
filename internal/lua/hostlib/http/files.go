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

// folder serves the files of a release that lie under dir.
type folder struct {
	files  hostlib.Files
	logger *slog.Logger
	dir    string
	hint   sync.Once
}

func (b *binding) files(L *lua.LState) int {
	const fn, wanted = "luat.http.files", `a folder inside the release, such as "web"`
	dir, ok := file.ReleasePath(hostlib.Text(L, fn, 1, wanted))
	if !ok {
		luavm.ArgError(L, fn, 1, wanted)
	}
	return luavm.Push(L, hostlib.Handle(L, "http files of "+dir, &folder{files: b.Version.Files, logger: b.Logger, dir: dir}, nil, nil))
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
	content, tag, err := f.open(name)
	if errors.Is(err, fs.ErrNotExist) {
		f.missing(w, r, name)
		return
	}
	if err != nil {
		f.logger.Error("cannot read a file of the release", "file", path.Join(f.dir, name), "error", err)
		http.Error(w, "cannot read the file", http.StatusInternalServerError)
		return
	}
	defer content.Close()
	w.Header().Set("ETag", `"`+url.PathEscape(tag)+`"`)
	if w.Header().Get("Cache-Control") == "" {
		w.Header().Set("Cache-Control", "no-cache")
	}
	http.ServeContent(w, r, name, time.Time{}, content)
}

// open takes the app's code for absent, since that may hold secrets.
func (f *folder) open(name string) (content io.ReadSeekCloser, tag string, err error) {
	name = path.Join(f.dir, name)
	if f.files.IsModule(name) {
		return nil, "", fs.ErrNotExist
	}
	return f.files.Open(name)
}

// missing redirects a folder's name to its index, so that the page's relative links work.
func (f *folder) missing(w http.ResponseWriter, r *http.Request, name string) {
	if index, _, err := f.open(path.Join(name, indexFile)); err == nil {
		index.Close()
		target := url.URL{Path: "./" + path.Base(name) + "/", RawQuery: r.URL.RawQuery}
		w.Header().Set("Location", target.String())
		w.WriteHeader(http.StatusTemporaryRedirect)
		return
	}
	if name == indexFile {
		f.hint.Do(func() {
			f.logger.Warn("luat.http.files: the page is not in the release; list it in the app's `files`",
				"file", path.Join(f.dir, name))
		})
	}
	http.NotFound(w, r)
}
