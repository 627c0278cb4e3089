// Package hash is luat.hash.
package hash

import (
	"crypto/hmac"
	"crypto/md5"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/hex"
	"hash"
	"hash/crc32"
	"slices"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
	lua "github.com/yuin/gopher-lua"
)

// chunkSize is how much is hashed between two looks at the turn limit.
const chunkSize = 32 << 10

var hashes = map[string]func() hash.Hash{
	"md5": md5.New, "sha1": sha1.New, "sha256": sha256.New, "sha512": sha512.New,
	"crc32": func() hash.Hash { return crc32.NewIEEE() },
}

// Open returns luat.hash.
func Open(b *hostlib.Binding) lua.LValue { return b.L.NewFunction(sum) }

func sum(L *lua.LState) int {
	const fn, names = "luat.hash", `"md5", "sha1", "sha256", "sha512" or "crc32"`
	name := hostlib.Text(L, fn, 1, names)
	create := hashes[name]
	if create == nil {
		luavm.ArgError(L, fn, 1, names)
	}
	data, h := hostlib.Text(L, fn, 2, "a string"), create()
	if L.Get(3) != lua.LNil {
		if name == "crc32" {
			hostlib.Fail(L, fn, `crc32 takes no key; use "sha256"`)
		}
		h = hmac.New(create, []byte(hostlib.Text(L, fn, 3, "a string as the key")))
	}
	for chunk := range slices.Chunk([]byte(data), chunkSize) {
		engine.Of(L).Poll()
		h.Write(chunk)
	}
	return luavm.Push(L, lua.LString(hex.EncodeToString(h.Sum(nil))))
}
