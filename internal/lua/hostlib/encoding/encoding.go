// Package encoding is luat.base64 and luat.hex.
package encoding

import (
	"encoding/base64"
	"encoding/hex"
	"strings"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

var fromURLAlphabet = strings.NewReplacer("-", "+", "_", "/")

// OpenBase64 returns luat.base64.
func OpenBase64(b *hostlib.Binding) lua.LValue {
	return open(b, "base64", base64.StdEncoding.EncodeToString, func(text string) ([]byte, error) {
		return base64.RawStdEncoding.DecodeString(fromURLAlphabet.Replace(strings.TrimRight(text, "=\r\n")))
	})
}

// OpenHex returns luat.hex.
func OpenHex(b *hostlib.Binding) lua.LValue {
	return open(b, "hex", hex.EncodeToString, hex.DecodeString)
}

func open(b *hostlib.Binding, name string, encode func([]byte) string, decode func(string) ([]byte, error)) lua.LValue {
	return hostlib.Functions{
		"encode": func(L *lua.LState) int {
			return luavm.Push(L, lua.LString(encode([]byte(hostlib.Text(L, "luat."+name+".encode", 1, "a string")))))
		},
		"decode": func(L *lua.LState) int {
			fn := "luat." + name + ".decode"
			data, err := decode(hostlib.Text(L, fn, 1, "a string"))
			if err != nil {
				hostlib.Fail(L, fn, "the text is not %s: %s", name, strings.TrimPrefix(err.Error(), "encoding/hex: "))
			}
			return luavm.Push(L, lua.LString(data))
		},
	}.Table(b.L)
}
