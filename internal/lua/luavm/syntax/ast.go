// Package syntax reads Lua source into a tree whose names are resolved.
// gopher-lua's parser cannot serve: it confuses `local f = function` with
// `local function f`, nests without bound, and reports most mistakes as a
// bare "syntax error".
package syntax

import "fmt"

// Dialect says how source is read.
type Dialect uint8

const (
	// Extended is Lua 5.1 with LuaJIT's goto, labels and escapes.
	Extended Dialect = iota
	// PlainEscapes reads \x, \u and \z as those letters, as Lua 5.1 does.
	PlainEscapes
)

// Error is a mistake in a source file.
type Error struct {
	File    string
	Line    int // 0 if the whole file is at fault
	Message string
}

func (e *Error) Error() string {
	if e.Line == 0 {
		return e.File + ": " + e.Message
	}
	return fmt.Sprintf("%s:%d: %s", e.File, e.Line, e.Message)
}

// Catch turns a panic with an *Error into a result. It must be deferred.
func Catch(err *error) {
	switch r := recover().(type) {
	case nil:
	case *Error:
		*err = r
	default:
		panic(r)
	}
}

// Variable is a local variable or a parameter.
type Variable struct {
	Name     string
	Owner    *Function
	Used     bool
	Captured bool // an inner function uses it
}

// Function is a function's body, or a whole file.
type Function struct {
	Line, EndLine int
	Params        []*Variable // a method's start with self
	Variadic      bool
	UsesDots      bool
	Arg           *Variable // the implicit `arg` of a variadic function
	Body          []*Stmt
	Extended      bool // of a file: Lua 5.1 would refuse it, or read it otherwise
}

// ExprKind says which fields of an Expr are set.
type ExprKind uint8

// The kinds of expression.
const (
	Nil     ExprKind = iota
	True             //
	False            //
	Dots             // ...
	Number           // Number
	String           // Text
	Local            // Var
	Global           // Text
	Index            // Left[Right]
	Call             // Left(List)
	Method           // Left:Text(List)
	Closure          // Func
	Table            // {List}, of Fields and plain values
	Field            // [Left] = Right
	Paren            // (Left)
	Unary            // Text Left
	Binary           // Left Text Right
)

// Expr is an expression.
type Expr struct {
	Kind        ExprKind
	Line        int
	Text        string
	Number      float64
	Var         *Variable
	Func        *Function
	Left, Right *Expr
	List        []*Expr

	height int
}

// Spreads reports whether e can have any number of values.
func (e *Expr) Spreads() bool { return e.Kind == Call || e.Kind == Method || e.Kind == Dots }

// StmtKind says which fields of a Stmt are set.
type StmtKind uint8

// The kinds of statement.
const (
	Declare     StmtKind = iota // local Vars = Values
	DeclareFunc                 // local function Vars[0], with the Closure in Values
	Assign                      // Targets = Values; also `function name`
	Evaluate                    // a call, in Values
	Do                          // do Body end
	If                          // Branches
	Branch                      // Values[0] then Body; an else has no Values
	While                       // while Values[0] do Body end
	Repeat                      // repeat Body until Values[0]
	ForNumber                   // for Vars[0] = Values do Body end
	ForIn                       // for Vars in Values do Body end
	Return                      // return Values
	Break                       //
	Goto                        // goto Name, which is the Label in Target
	Label                       // ::Name::
)

// Stmt is a statement.
type Stmt struct {
	Kind            StmtKind
	Line            int
	Vars            []*Variable
	Targets, Values []*Expr
	Body, Branches  []*Stmt
	Name            string
	Target          *Stmt
	Leaves          *Variable // the first local whose scope a Goto ends, or nil
}
