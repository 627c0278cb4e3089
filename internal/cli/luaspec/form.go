package luaspec

import (
	"cmp"
	"io"
	"maps"
	"mime/multipart"
	"net/http"
	"net/textproto"
	"slices"
	"strings"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
	luahttp "github.com/luat-go/luat-go/internal/lua/hostlib/http"
	"github.com/luat-go/luat-go/internal/lua/hostlib/json"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// bodyOf returns what a request's options say to send. A string has no content type.
func bodyOf(L *lua.LState, fn string, o luavm.OptionTable) (body, contentType string) {
	given := o.Get("body")
	switch {
	case given != lua.LNil && (o.Has("form") || o.Has("files")):
		hostlib.Fail(L, fn, "give a body or a form, not both")
	case o.Has("files"):
		return multipartOf(L, fn, o)
	case o.Has("form"):
		return luahttp.Query(o, "form"), "application/x-www-form-urlencoded"
	case given == lua.LNil || given.Type() == lua.LTString:
		return lua.LVAsString(given), ""
	}
	body, err := json.Encode("body", given, "", json.MaxSize)
	hostlib.Check(L, fn, err)
	return body, "application/json"
}

// multipartOf writes to memory, which cannot fail.
func multipartOf(L *lua.LState, fn string, o luavm.OptionTable) (body, contentType string) {
	var text strings.Builder
	form := multipart.NewWriter(&text)
	for name, value := range luahttp.QueryPairs(luahttp.Query(o, "form")) {
		_ = form.WriteField(name, value)
	}
	add := func(field, value lua.LValue) {
		t, ok := value.(*lua.LTable)
		if !ok {
			o.RefusePart("files", luaval.Path("files", field), value, "a table {name, type, data}, or a list of them")
		}
		file := luavm.OptionsOf(L, fn+": "+luaval.Path("files", field), t, 0, "name", "type", "data")
		part, _ := form.CreatePart(textproto.MIMEHeader{
			"Content-Disposition": {multipart.FileContentDisposition(field.String(), file.Text("name"))},
			"Content-Type":        {cmp.Or(file.Text("type"), "application/octet-stream")},
		})
		_, _ = io.WriteString(part, file.Text("data"))
	}
	o.Each("files", "a table of files by field", func(field, value lua.LValue) {
		list, ok := value.(*lua.LTable)
		if !ok || luavm.Len(list) == 0 {
			add(field, value)
			return
		}
		for i := range luavm.Len(list) {
			add(field, luavm.At(list, i+1))
		}
	})
	_ = form.Close()
	return text.String(), form.FormDataContentType()
}

func addCookies(header http.Header, cookies map[string]string) {
	for _, name := range slices.Sorted(maps.Keys(cookies)) {
		header.Add("Cookie", name+"="+luahttp.Escape(cookies[name]))
	}
}

// cookiesOf returns the cookies that a response sets, as the app will find them.
func cookiesOf(response *http.Response) map[string]string {
	cookies := map[string]string{}
	for _, line := range response.Header["Set-Cookie"] {
		pair, _, _ := strings.Cut(line, ";")
		maps.Insert(cookies, luahttp.CookiePairs(pair))
	}
	return cookies
}
