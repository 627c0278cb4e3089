package link

import (
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"
)

const maxUnsent = 1 << 20

// buffers is shared by all links, so that an idle one holds none.
var buffers = sync.Pool{New: func() any { return new([]byte) }}

func release(buffer *[]byte) {
	*buffer = (*buffer)[:0]
	buffers.Put(buffer)
}

// tryWriter writes as much as can be written without waiting.
type tryWriter interface {
	TryWrite(p []byte) int
}

// socket lies under TLS. Once buffered, Write only collects, so encrypting
// never blocks and several records leave in one system call.
type socket struct {
	net.Conn
	in       io.Reader
	quick    tryWriter // nil if the connection cannot
	buffered bool

	reads   atomic.Uint32 // rises whenever bytes arrive
	waiting atomic.Bool   // a Read is under way

	mu     sync.Mutex
	unsent *[]byte
}

func newSocket(conn net.Conn) *socket {
	s := &socket{Conn: conn, in: conn}
	if quick, ok := conn.(tryWriter); ok {
		s.quick = quick
	} else if tcp, ok := conn.(*net.TCPConn); ok {
		s.in, s.quick = tuneTCP(tcp)
	}
	return s
}

func (s *socket) Read(p []byte) (int, error) {
	s.waiting.Store(true)
	n, err := s.in.Read(p)
	s.waiting.Store(false)
	s.reads.Add(1)
	return n, err
}

func (s *socket) Write(p []byte) (int, error) {
	if !s.buffered {
		return s.Conn.Write(p)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.unsent == nil {
		s.unsent = buffers.Get().(*[]byte)
	}
	if len(*s.unsent) > maxUnsent {
		return 0, errors.New("the peer asks for answers that it does not read")
	}
	*s.unsent = append(*s.unsent, p...)
	return len(p), nil
}

// tryFlush reports whether everything left without waiting.
func (s *socket) tryFlush() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.unsent == nil {
		return true
	}
	unsent := *s.unsent
	if n := s.quick.TryWrite(unsent); n < len(unsent) {
		*s.unsent = unsent[:copy(unsent, unsent[n:])]
		return false
	}
	release(s.unsent)
	s.unsent = nil
	return true
}

func (s *socket) flush() error {
	s.mu.Lock()
	unsent := s.unsent
	s.unsent = nil
	s.mu.Unlock()
	if unsent == nil {
		return nil
	}
	defer release(unsent)
	_, err := s.Conn.Write(*unsent)
	return err
}
