package hostlib

import (
	"bytes"
	"context"
	"errors"
	"io"
	"slices"
)

const readChunk = 32 << 10

// ErrFull says that a Stream would have to hold more than its limit.
var ErrFull = errors.New("the stream is past its limit")

// Stream holds bytes that have arrived until they are taken, so a swap or a cancelled read loses none.
// They arrive by Fill, from a Source, or else by Write. One goroutine at a time may use it.
type Stream struct {
	Source Source
	Limit  int

	buffer   []byte
	start    int // of what is unread
	searched int // how much of what is unread is known to hold no delimiter
	ended    bool
}

// Fill waits for more bytes from the source, or for its end.
func (s *Stream) Fill(ctx context.Context) error {
	s.compact()
	if cap(s.buffer)-len(s.buffer) < readChunk/8 {
		s.buffer = slices.Grow(s.buffer, readChunk)
	}
	n, err := s.Source.Read(ctx, s.buffer[len(s.buffer):cap(s.buffer)])
	s.buffer = s.buffer[:len(s.buffer)+n]
	s.ended = errors.Is(err, io.EOF)
	if s.ended {
		return nil
	}
	return err
}

// Write adds all of p, or else gives ErrFull.
func (s *Stream) Write(p []byte) (int, error) {
	s.compact()
	if len(s.buffer)+len(p) > s.Limit {
		return 0, ErrFull
	}
	s.buffer = append(s.buffer, p...)
	return len(p), nil
}

func (s *Stream) compact() {
	if s.start > 0 {
		s.buffer, s.start = s.buffer[:copy(s.buffer, s.Unread())], 0
	}
}

// Ended reports whether no more bytes will arrive.
func (s *Stream) Ended() bool { return s.ended }

// Unread returns the bytes that wait, without taking them.
func (s *Stream) Unread() []byte { return s.buffer[s.start:] }

// Take takes n bytes, or as many as wait.
func (s *Stream) Take(n int) string {
	text := string(s.Unread()[:min(n, len(s.Unread()))])
	s.start, s.searched = s.start+len(text), 0
	return text
}

// Until takes the text before the delimiter, and drops the delimiter. At the end it takes the rest.
// It reports false if no such text has arrived yet, and gives ErrFull for one that is past the limit.
func (s *Stream) Until(delimiter byte) (text string, ok bool, err error) {
	unread := s.Unread()
	length := len(unread)
	i := bytes.IndexByte(unread[s.searched:], delimiter)
	if i >= 0 {
		length = s.searched + i
	}
	switch {
	case length > s.Limit:
		return "", false, ErrFull
	case i >= 0:
		return s.Take(length + 1)[:length], true, nil
	case s.ended:
		return s.Take(length), length > 0, nil
	}
	s.searched = length
	return "", false, nil
}
