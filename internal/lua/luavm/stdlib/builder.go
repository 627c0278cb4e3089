package stdlib

import (
	"slices"
	"sync"

	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
)

const maxPooledBuffer = 256 << 10

var buffers = sync.Pool{New: func() any { return new([]byte) }}

// builder makes a string that stays within the limit. It works in a pooled
// buffer, so the result is allocated once, at its exact size.
type builder struct {
	L      *lua.LState
	m      *engine.Machine
	text   []byte
	pooled *[]byte
}

// reserve makes room for n more bytes.
func (b *builder) reserve(n int) {
	if n > cap(b.text)-len(b.text) {
		b.grow(n)
	}
}

// grow never leaves more capacity than the limit, so filling that needs no check.
func (b *builder) grow(n int) {
	b.m.CheckSize(b.L, int64(len(b.text))+int64(n))
	if b.pooled == nil {
		b.pooled = buffers.Get().(*[]byte)
		b.text = *b.pooled
	}
	b.text = slices.Grow(b.text, max(n, min(len(b.text), b.m.MaxString-len(b.text))))
	b.text = b.text[:len(b.text):min(cap(b.text), b.m.MaxString)]
}

func (b *builder) add(s string) {
	b.reserve(len(s))
	b.text = append(b.text, s...)
}

func (b *builder) repeat(c byte, count int) {
	b.reserve(count)
	for range count {
		b.text = append(b.text, c)
	}
}

// result ends the builder's use.
func (b *builder) result() lua.LValue {
	s := stringValue(string(b.text))
	if b.pooled != nil && cap(b.text) <= maxPooledBuffer {
		*b.pooled = b.text[:0]
		buffers.Put(b.pooled)
	}
	return s
}

// oneByte holds each string of one byte as a value, since making a value allocates.
var oneByte = func() (all [256]lua.LValue) {
	for c := range all {
		all[c] = lua.LString([]byte{byte(c)})
	}
	return all
}()

func stringValue(s string) lua.LValue {
	if len(s) == 1 {
		return oneByte[s[0]]
	}
	return lua.LString(s)
}
