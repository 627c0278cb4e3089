package http

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/hostlib/json"
	"github.com/luat-go/luat-go/internal/lua/hostlib/template"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
	"golang.org/x/net/http/httpguts"
)

// maxBody bounds a body that is read into a Lua string.
const maxBody = 16 << 20

// readHeaders converts nil, or a table of names to values or lists of values.
func readHeaders(v lua.LValue) (http.Header, error) {
	header := http.Header{}
	if v == lua.LNil {
		return header, nil
	}
	t, ok := v.(*lua.LTable)
	if !ok {
		return nil, luavm.Unwanted("headers", v, "a table of names and values")
	}
	var err error
	luavm.Each(t, func(key, value lua.LValue) bool {
		name, _ := key.(lua.LString)
		list, isList := value.(*lua.LTable)
		switch {
		case !httpguts.ValidHeaderFieldName(string(name)):
			err = luavm.Unwanted("a header's name", key, `a name such as "content-type"`)
		case isList && luavm.Len(list) > 0:
			for i := 1; i <= luavm.Len(list) && err == nil; i++ {
				err = addHeader(header, string(name), luavm.At(list, i))
			}
		default:
			err = addHeader(header, string(name), value)
		}
		return err == nil
	})
	// These frame the message, so they must come from the body that is really sent.
	header.Del("Content-Length")
	header.Del("Transfer-Encoding")
	return header, err
}

func addHeader(header http.Header, name string, value lua.LValue) error {
	text, ok := luavm.ExactText(value)
	if !ok {
		return luavm.Unwanted(fmt.Sprintf("header %q", name), value, "a string, a number or a list of them")
	}
	if !httpguts.ValidHeaderFieldValue(text) {
		return luavm.Unwanted(fmt.Sprintf("header %q", name), value, "text without line breaks or control characters")
	}
	header.Add(name, text)
	return nil
}

// usualNames holds the keys of the commonest headers, so that no request has to make them.
var usualNames = func() map[string]lua.LValue {
	names := map[string]lua.LValue{}
	for name := range strings.FieldsSeq(`accept accept-encoding accept-language authorization cache-control connection content-length
		content-type origin referer sec-fetch-dest sec-fetch-mode sec-fetch-site user-agent`) {
		names[http.CanonicalHeaderKey(name)] = lua.LString(name)
	}
	return names
}()

func (b *binding) headerTable(header http.Header) *lua.LTable {
	t, names := luavm.NewTable(0, len(header)+1), make([]string, 0, 24) // a request's gets "host" too
	for name := range header {
		names = append(names, name)
	}
	slices.Sort(names)
	for _, name := range names {
		switch values := header[name]; name {
		case "Set-Cookie": // the one header whose values cannot be joined
			list := luavm.NewTable(len(values), 0)
			for i, value := range values {
				luavm.Set(list, lua.LNumber(i+1), lua.LString(value))
			}
			hostlib.SetField(t, "set-cookie", list)
		case "Cookie":
			hostlib.SetField(t, "cookie", lua.LString(strings.Join(values, "; ")))
		default:
			key := usualNames[name]
			if key == nil {
				key = lua.LString(strings.ToLower(name))
			}
			luavm.Set(t, key, lua.LString(strings.Join(values, ", ")))
		}
	}
	return t
}

// encodeBody returns a string or a page as it is, and anything else as JSON. It gives header a content type if it has none.
func encodeBody(v lua.LValue, header http.Header) (body string, err error) {
	contentType := "application/json"
	switch v := v.(type) {
	case *lua.LNilType:
		return "", nil
	case lua.LString:
		body, contentType = string(v), "text/plain; charset=utf-8"
	default:
		if page, ok := luavm.Held[template.HTML](v); ok {
			body, contentType = string(page), "text/html; charset=utf-8"
		} else {
			body, err = json.Encode("body", v, "", json.MaxSize)
		}
	}
	if header.Get("Content-Type") == "" {
		header.Set("Content-Type", contentType)
	}
	return body, err
}
