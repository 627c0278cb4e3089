package hostlib

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"strings"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

const (
	noTimeout time.Duration = -1
	// writesPerTurn is how many bytes a task may write to a fast peer before it lets other handlers run.
	writesPerTurn = 1 << 20
)

// streamHandle is one actor's access to a Stream.
type streamHandle struct {
	*Binding
	stream  *Stream
	written int // since the last wait
	// refused is the text of the last error that the far end caused.
	refused string
}

// StreamHandle returns the Lua handle of s, with these members beside those of every stream. methods must have close.
func (b *Binding) StreamHandle(label string, s *Stream, methods Functions, fields Fields) *lua.LUserData {
	return (&streamHandle{Binding: b, stream: s}).userdata(label, methods, fields)
}

func (h *streamHandle) userdata(label string, ownMethods Functions, ownFields Fields) *lua.LUserData {
	s := h.stream
	resumed := s.opened.Swap(true)
	methods := Functions{"read": h.read, "write": h.write, "lines": h.lines}
	fields := Fields{
		"remote":    func() lua.LValue { return lua.LString(s.Remote) },
		"resumed":   func() lua.LValue { return lua.LBool(resumed) },
		"connected": func() lua.LValue { return lua.LBool(!s.Ended() && s.out.failure() == nil) },
	}
	maps.Copy(methods, ownMethods)
	maps.Copy(fields, ownFields)
	return Handle(h.L, label, h, methods, fields)
}

func (h *streamHandle) read(L *lua.LState) int {
	const fn = "stream:read"
	Receiver[*streamHandle](L, "stream", "read")
	var f Frame
	switch what := L.Get(2); {
	case luavm.IsIndex(what, MaxRead):
		f.Size = int(what.(lua.LNumber))
	case what == lua.LNumber(0):
		return luavm.Push(L, lua.LString(""))
	case what.Type() == lua.LTString && what != lua.LString(""):
		f.Delimiter = what.String()
	case what != lua.LNil:
		luavm.ArgError(L, fn, 2, fmt.Sprintf(`a number of bytes up to %d MiB, a delimiter such as "\n", or nil`, MaxRead>>20))
	}
	timeout := noTimeout
	if L.Get(3) != lua.LNil {
		timeout = luavm.SecondsAt(L, fn, 3)
	}
	text, err := h.take(L, fn, f, timeout)
	switch {
	case err == nil:
		return luavm.Push(L, lua.LString(text))
	case errors.Is(err, io.EOF):
		return luavm.Push(L, lua.LNil)
	case errors.Is(err, ErrPending):
		return luavm.Push(L, lua.LNil, lua.LString("timeout"))
	}
	return luavm.Push(L, lua.LNil, lua.LString(err.Error()))
}

func (h *streamHandle) lines(L *lua.LState) int {
	Receiver[*streamHandle](L, "stream", "lines")
	return luavm.Push(L, L.NewFunction(func(L *lua.LState) int {
		line, err := h.take(L, "stream:lines", Frame{Delimiter: "\n"}, noTimeout)
		if err != nil {
			return luavm.Push(L, lua.LNil)
		}
		return luavm.Push(L, lua.LString(strings.TrimSuffix(line, "\r")))
	}))
}

// take waits even if the frame is there, so that a peer that never stops writing holds up no handler and no swap.
// It takes the frame in the turn, when nothing can come between that and the app's code.
func (h *streamHandle) take(L *lua.LState, fn string, f Frame, timeout time.Duration) (string, error) {
	var deadline time.Time
	if timeout != noTimeout {
		deadline = h.Clock.Now().Add(timeout)
	}
	for h.written = 0; ; {
		late := false
		h.Wait(L, func(ctx context.Context) {
			if timeout != noTimeout {
				var cancel context.CancelFunc
				ctx, cancel = clock.WithTimeout(ctx, h.Clock, deadline.Sub(h.Clock.Now()))
				defer cancel()
			}
			h.stream.Await(ctx, f)
			late = ctx.Err() != nil
		})
		text, err := h.stream.Take(f)
		if errors.Is(err, ErrTooLong) {
			h.fail(L, fn, fmt.Errorf("the text before %q is %w", f.Delimiter, err))
		}
		// Another task may have taken the frame.
		if late || !errors.Is(err, ErrPending) {
			return text, err
		}
	}
}

func (h *streamHandle) write(L *lua.LState) int {
	const fn = "stream:write"
	Receiver[*streamHandle](L, "stream", "write")
	data, ok := luavm.ExactText(L.Get(2))
	if !ok {
		luavm.ArgError(L, fn, 2, "a string")
	}
	if L.GetTop() > 2 {
		Fail(L, fn, "it takes one string; join the parts with ..")
	}
	h.written += len(data) + messageCost
	for queued, full := false, false; ; {
		err := h.stream.out.failure()
		if err != nil && (!queued || !errors.Is(err, errClosed)) {
			h.fail(L, fn, err)
		}
		if queued {
			return 0
		}
		if queued, full = h.stream.offer(data); full || h.written >= writesPerTurn {
			h.written = 0
			h.Wait(L, h.stream.out.awaitRoom)
		}
	}
}

func (h *streamHandle) fail(L *lua.LState, fn string, cause error) {
	err := fmt.Errorf("%s: %w", h.stream.Remote, cause)
	h.refused = err.Error()
	FailOutside(L, fn, err)
}
