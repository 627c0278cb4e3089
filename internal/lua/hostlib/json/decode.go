package json

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
	lua "github.com/yuin/gopher-lua"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
)

// tokenizers keeps their buffers, which would cost more than a short text does.
var tokenizers = sync.Pool{New: func() any { return new(jsontext.Decoder) }}

// decoder reads tokens straight into Lua values, which keeps the order of keys.
type decoder struct {
	tokens *jsontext.Decoder
	text   string
	null   lua.LValue
	mark   *luaval.ArrayMark
	poll   func() // ends a turn that has passed its limit
}

// Decode returns the value of a JSON text. JSON's null becomes null, and each
// array gets the mark. An error gives the line and column.
func Decode(text string, null lua.LValue, mark *luaval.ArrayMark) (lua.LValue, error) {
	return (&decoder{null: null, mark: mark, poll: func() {}}).decode(text)
}

func (d *decoder) decode(text string) (lua.LValue, error) {
	d.tokens = tokenizers.Get().(*jsontext.Decoder)
	defer tokenizers.Put(d.tokens)
	d.text, _, _ = transform.String(unicode.BOMOverride(transform.Nop), text) // it replaces bad UTF-16, and cannot fail
	if !utf8.ValidString(d.text) {
		_, at, _ := transform.String(encoding.UTF8Validator, d.text)
		return nil, d.errorAt(at, "the text is not UTF-8")
	}
	// The only invalid UTF-8 left to allow is half a surrogate pair in an escape, which becomes U+FFFD.
	d.tokens.Reset(strings.NewReader(d.text), jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	v, err := d.value()
	if err != nil {
		return nil, err
	}
	if rest := strings.TrimLeft(d.text[d.tokens.InputOffset():], " \t\r\n"); rest != "" {
		return nil, d.errorAt(len(d.text)-len(rest), "more text follows the value")
	}
	return v, nil
}

func (d *decoder) errorAt(offset int, problem string) error {
	before := d.text[:offset]
	column := utf8.RuneCountInString(before[strings.LastIndexByte(before, '\n')+1:]) + 1
	return fmt.Errorf("line %d, column %d: %s", strings.Count(before, "\n")+1, column, problem)
}

// value returns Go's nil at a closing bracket. The tokenizer allows one only where a table may end.
func (d *decoder) value() (lua.LValue, error) {
	d.poll()
	token, err := d.tokens.ReadToken()
	if err != nil {
		if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok && !errors.Is(err, io.ErrUnexpectedEOF) {
			return nil, d.errorAt(int(syntax.ByteOffset), syntax.Err.Error())
		}
		return nil, d.errorAt(len(d.text), "the text ends too soon")
	}
	switch kind := token.Kind(); kind {
	case '"':
		return lua.LString(token.String()), nil
	case '0':
		n, ok := Number(token.String())
		if !ok {
			return nil, d.errorAt(int(d.tokens.InputOffset())-len(token.String()), "the number is too large")
		}
		return n, nil
	case 't', 'f':
		return lua.LBool(kind == 't'), nil
	case 'n':
		return d.null, nil
	case '{', '[':
		return d.table(kind == '[')
	}
	return nil, nil
}

func (d *decoder) table(isArray bool) (lua.LValue, error) {
	if d.tokens.StackDepth() > maxDepth {
		return nil, d.errorAt(int(d.tokens.InputOffset())-1, fmt.Sprintf("nested more than %d deep", maxDepth))
	}
	t := luaval.NewTable()
	if isArray {
		d.mark.On(t)
	}
	for i := 1; ; i++ {
		first, err := d.value()
		if first == nil || err != nil {
			return t, err
		}
		if isArray {
			luavm.Set(t, lua.LNumber(i), first)
			continue
		}
		value, err := d.value()
		if err != nil {
			return nil, err
		}
		luavm.Set(t, first, value)
	}
}
