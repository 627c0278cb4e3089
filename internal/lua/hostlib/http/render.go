package http

import (
	"io"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/hostlib/file"
	"github.com/luat-go/luat-go/internal/lua/hostlib/template"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
	lua "github.com/yuin/gopher-lua"
)

// pages is luat.http.render for one actor.
type pages struct {
	renderer  *template.Renderer
	metatable *lua.LTable
}

func newPages(b *hostlib.Binding) pages {
	open := func(path string) (io.ReadCloser, error) {
		content, _, err := b.Version.Files.Open(path)
		return content, err
	}
	metatable := hostlib.Functions{"__tostring": func(L *lua.LState) int {
		page, _ := luavm.Held[template.HTML](L.Get(1))
		return luavm.Push(L, lua.LString(page))
	}}.Table(b.L)
	hostlib.SetField(metatable, "__name", lua.LString("page"))
	return pages{template.NewRenderer(open, engine.Of(b.L).Poll), metatable}
}

func (p pages) render(L *lua.LState) int {
	const fn, wanted = "luat.http.render", `a file of the release, such as "views/index.html"`
	path, ok := file.ReleasePath(hostlib.Text(L, fn, 1, wanted))
	if !ok {
		luavm.ArgError(L, fn, 1, wanted)
	}
	text, err := p.renderer.Render(path, L.Get(2))
	hostlib.Check(L, fn, err)
	page := L.NewUserData()
	page.Value, page.Metatable = text, p.metatable
	return luavm.Push(L, page)
}
