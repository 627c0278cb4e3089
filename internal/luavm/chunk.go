package luavm

import (
	"bytes"
	lua "github.com/yuin/gopher-lua"
	"github.com/yuin/gopher-lua/parse"
)

type Chunk struct{ proto *lua.FunctionProto }
type Require struct {
	Module   string
	Line     int
	Optional bool
}
type Method struct {
	Name   string
	Params []string
}
type Export struct {
	Name    string
	Line    int
	Methods []Method
	Open    bool
	Module  string
}

func Decode(name string, raw []byte) ([]byte, error) { return raw, nil }
func Compile(name string, raw []byte) (*Chunk, error) {
	p, err := compileText(name, raw)
	if err != nil {
		return nil, err
	}
	return &Chunk{p}, nil
}
func compileText(name string, raw []byte) (*lua.FunctionProto, error) {
	s, err := parse.Parse(bytes.NewReader(raw), name)
	if err != nil {
		return nil, err
	}
	return lua.Compile(s, name)
}
func (c *Chunk) Requires() []Require        { return nil }
func (c *Chunk) FieldLine(key string) int   { return 0 }
func (c *Chunk) Exports() []Export          { return nil }
func (c *Chunk) Returned() ([]Method, bool) { return nil, true }
