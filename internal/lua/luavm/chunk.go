package luavm

import (
	"slices"
	"sync"

	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm/codegen"
	"github.com/luat-go/luat-go/internal/lua/luavm/outline"
	"github.com/luat-go/luat-go/internal/lua/luavm/stdlib"
	"github.com/luat-go/luat-go/internal/lua/luavm/syntax"
)

type (
	// Require is a module that a chunk names with a literal.
	Require = outline.Require
	// Export is a call of X.export("name", T) in a chunk.
	Export = outline.Export
	// Method is a function in an exported table.
	Method = outline.Method
	// SyntaxError is the error of Compile and Decode. It reads "app.lua:7: ...".
	SyntaxError = syntax.Error
)

// Chunk is a compiled file. It never changes, so VMs on any goroutines may share it.
type Chunk struct {
	proto    *lua.FunctionProto
	outline  func() outline.Outline
	extended bool
}

// Decode returns a source file as UTF-8 with LF line ends, no byte order mark
// and no shebang, on the same lines. It refuses bytecode and other binary data.
func Decode(name string, raw []byte) ([]byte, error) { return syntax.Decode(name, raw) }

// Compile decodes and compiles a source file. Messages call the file name.
func Compile(name string, raw []byte) (*Chunk, error) {
	chunk, tree, err := compileAs(name, raw, syntax.Extended)
	if err == nil {
		found := outlineOf(tree)
		chunk.outline = func() outline.Outline { return found }
	}
	return chunk, err
}

// CompileToRun is Compile for a node, which needs the outline only to explain an error, and then parses the text again.
// With plain, the source means what it does in Lua 5.1, where \x, \u and \z are no escapes.
func CompileToRun(name string, raw []byte, plain bool) (*Chunk, error) {
	dialect := syntax.Extended
	if plain {
		dialect = syntax.PlainEscapes
	}
	chunk, _, err := compileAs(name, raw, dialect)
	return chunk, err
}

func compileAs(name string, raw []byte, dialect syntax.Dialect) (*Chunk, *syntax.Function, error) {
	text, err := Decode(name, raw)
	if err != nil {
		return nil, nil, err
	}
	proto, tree, err := codegen.Compile(name, text, dialect)
	if err != nil {
		return nil, nil, err
	}
	read := sync.OnceValue(func() outline.Outline { return outlineOf(syntax.Parse(name, text, dialect)) })
	return &Chunk{proto, read, tree.Extended}, tree, nil
}

func outlineOf(tree *syntax.Function) outline.Outline {
	found := outline.Read(tree)
	for i, required := range found.Requires {
		found.Requires[i].Optional = required.Optional || stdlib.IsExtra(required.Module)
	}
	return found
}

// Extended reports whether the chunk has syntax that Lua 5.1 refuses, or reads otherwise.
func (c *Chunk) Extended() bool { return c.extended }

// Requires lists each require "x", pcall(require, "x") and X.actor("x"), by line.
func (c *Chunk) Requires() []Require { return slices.Clone(c.outline().Requires) }

// ComputesModuleNames reports whether the chunk may load a module that Requires does not list.
func (c *Chunk) ComputesModuleNames() bool { return c.outline().ComputesNames }

// SetsSearchPath reports whether the chunk assigns package.path.
func (c *Chunk) SetsSearchPath() bool { return c.outline().SetsPath }

// FieldLine returns the line of the first `key = ...` in a table constructor
// or `x.key = ...` assignment, or 0 if there is none.
func (c *Chunk) FieldLine(key string) int { return c.outline().FieldLines[key] }

// Exports lists each X.export("name", T). The caller must not change the Methods.
func (c *Chunk) Exports() []Export { return slices.Clone(c.outline().Exports) }

// Templates lists each call of luat.http.render.
func (c *Chunk) Templates() []outline.Template { return slices.Clone(c.outline().Templates) }

// Returned lists the methods of the table that the chunk returns, and reports
// whether it may have others.
func (c *Chunk) Returned() (methods []Method, open bool) {
	returned := c.outline().Returned
	return slices.Clone(returned.Methods), returned.Open || returned.Module != ""
}
