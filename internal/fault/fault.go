// Package fault marks an error as bad input or as an unreachable fleet, which decides a command's exit code.
package fault

import (
	"errors"
	"fmt"
)

var (
	// ErrBadInput matches an error that the user's input or rights caused. Nothing has changed.
	ErrBadInput = errors.New("bad input")
	// ErrUnreachable matches an error that says nobody was in reach, or that time ran out.
	ErrUnreachable = errors.New("out of reach")
)

type marked struct {
	error
	kind error
}

func (s marked) Is(target error) bool { return target == s.kind }
func (s marked) Unwrap() error        { return s.error }

// Input marks err as ErrBadInput, and leaves its text alone. It returns nil for nil.
func Input(err error) error {
	if err == nil {
		return nil
	}
	return marked{err, ErrBadInput}
}

// Inputf is Input of fmt.Errorf.
func Inputf(format string, args ...any) error { return Input(fmt.Errorf(format, args...)) }

// Unreachablef is fmt.Errorf, marked as ErrUnreachable.
func Unreachablef(format string, args ...any) error {
	return marked{fmt.Errorf(format, args...), ErrUnreachable}
}
