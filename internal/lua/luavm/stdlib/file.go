package stdlib

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"
	"syscall"

	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
)

// file is a Lua file. Writes are not buffered, so a crash or a swap loses none.
type file struct {
	handle   *handle   // nil if sink is set
	sink     io.Writer // standard output or error
	reader   *bufio.Reader
	child    *child
	standard bool
	closed   bool
}

// abandon closes the file to Lua, since the blocked operation may still be using it.
func (f *file) abandon() {
	f.closed = f.sink == nil
	if f.child != nil {
		f.child.kill()
	}
	if !f.standard {
		go f.handle.Close() // a device can be slow to close
	}
}

func (f *file) close(L *lua.LState) int {
	if f.standard {
		return push(L, lua.LNil, lua.LString("cannot close standard file"))
	}
	var err error
	engine.Of(L).Block(func() {
		err = f.handle.Close()
		if f.child != nil {
			f.child.wait()
		}
	}, f.abandon)
	f.closed = true
	return outcome(L, err, "")
}

// unread gives back what was read ahead, before a write or a seek.
func (f *file) unread() {
	if f.reader != nil && f.reader.Buffered() > 0 {
		if _, err := f.handle.Seek(-int64(f.reader.Buffered()), io.SeekCurrent); err == nil {
			f.reader = nil
		}
	}
}

func (f *file) write(L *lua.LState, first int) int {
	var data []byte
	for i := first; i <= L.GetTop(); i++ {
		text := checkString(L, i)
		engine.Of(L).CheckSize(L, int64(len(data))+int64(len(text)))
		data = append(data, text...)
	}
	var err error
	engine.Of(L).Block(func() {
		if f.sink != nil {
			_, err = f.sink.Write(data)
		} else {
			f.unread()
			_, err = f.handle.Write(data)
		}
	}, f.abandon)
	return outcome(L, err, "")
}

func seek(L *lua.LState) int {
	f, name, offset := checkFile(L), optString(L, 2, "cur"), int64(optNumber(L, 3))
	whence := slices.Index([]string{io.SeekStart: "set", io.SeekCurrent: "cur", io.SeekEnd: "end"}, name)
	if whence < 0 {
		argError(L, 2, "invalid option '"+name+"'")
	}
	if f.handle == nil {
		return outcome(L, syscall.ESPIPE, "")
	}
	f.unread()
	position, err := f.handle.Seek(offset, whence)
	if err != nil {
		return outcome(L, err, "")
	}
	return push(L, lua.LNumber(position))
}

func (f *file) read(L *lua.LState, first int) int {
	if L.GetTop() < first {
		L.Push(lua.LString("*l"))
	}
	last := L.GetTop()
	for i := first; i <= last; i++ {
		var format byte
		count := 0
		if n, ok := L.Get(i).(lua.LNumber); ok {
			count = max(saturate(float64(n)), 0)
		} else if text := checkString(L, i); len(text) < 2 || text[0] != '*' {
			argError(L, i, "invalid option")
		} else if strings.IndexByte("lna", text[1]) < 0 {
			argError(L, i, "invalid format")
		} else {
			format = text[1]
		}
		v, err := f.readValue(L, format, count)
		if err != nil {
			return outcome(L, err, "")
		}
		L.Push(v)
		if v == lua.LNil {
			break
		}
	}
	return L.GetTop() - last
}

func (f *file) lines(L *lua.LState, closeAtEnd bool) int {
	return push(L, L.NewFunction(func(L *lua.LState) int {
		if f.closed {
			fail(L, "file is already closed")
		}
		line, err := f.readValue(L, 'l', 0)
		if err != nil {
			fail(L, "%s", systemMessage(err))
		}
		if line != lua.LNil {
			return push(L, line)
		}
		if closeAtEnd {
			f.close(L)
		}
		return 0
	}))
}

// readValue reads a line, a number, all, or with format 0 a count of bytes.
func (f *file) readValue(L *lua.LState, format byte, count int) (lua.LValue, error) {
	if f.handle == nil {
		return nil, syscall.EBADF
	}
	if f.reader == nil && f.standard {
		f.reader = bufio.NewReader(byteAtATime{f.handle})
	} else if f.reader == nil {
		f.reader = bufio.NewReader(f.handle)
	}
	var data []byte
	var err error
	tooLong := int64(engine.Of(L).MaxString) + 1
	engine.Of(L).Block(func() {
		switch format {
		case 'l':
			data, err = readLine(f.reader, tooLong)
		case 'n':
			data, err = readNumeral(f.reader)
		case 'a':
			data, err = io.ReadAll(io.LimitReader(f.reader, tooLong))
		default:
			if _, err = f.reader.Peek(1); err == nil {
				data, err = io.ReadAll(io.LimitReader(f.reader, min(int64(count), tooLong)))
			}
		}
	}, f.abandon)
	atEnd := errors.Is(err, io.EOF)
	if err != nil && !atEnd {
		return nil, err
	}
	engine.Of(L).CheckSize(L, int64(len(data)))
	if format == 'n' {
		if n, ok := engine.ParseNumber(string(data)); ok {
			return n, nil
		}
	} else if !atEnd || len(data) > 0 {
		return lua.LString(data), nil
	}
	return lua.LNil, nil
}

// byteAtATime never reads ahead, so what one VM leaves of stdin is there for the next.
type byteAtATime struct{ io.Reader }

func (r byteAtATime) Read(p []byte) (int, error) { return r.Reader.Read(p[:min(len(p), 1)]) }

func readLine(r *bufio.Reader, tooLong int64) (line []byte, err error) {
	for err = bufio.ErrBufferFull; errors.Is(err, bufio.ErrBufferFull); {
		if int64(len(line)) >= tooLong {
			return line, nil
		}
		var piece []byte
		piece, err = r.ReadSlice('\n')
		line = append(line, piece...)
	}
	return bytes.TrimSuffix(line, []byte("\n")), err
}

// readNumeral skips spaces and takes the bytes that can go on to make a number.
func readNumeral(r *bufio.Reader) (numeral []byte, err error) {
	for len(numeral) < 200 {
		c, err := r.ReadByte()
		if err != nil {
			return numeral, err
		}
		if len(numeral) == 0 && (c == ' ' || c >= '\t' && c <= '\r') {
			continue
		}
		if _, ok := engine.ParseNumber(string(numeral) + string(c) + "0"); !ok || c <= ' ' {
			return numeral, r.UnreadByte()
		}
		numeral = append(numeral, c)
	}
	return numeral, nil
}
