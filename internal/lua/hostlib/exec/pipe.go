package exec

import (
	"context"
	"errors"
	"io"
	"math"
	"sync"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
)

var errNotRunning = errors.New("the program is not running")

// pipe is the stream of a program's stdin and stdout, through all its restarts.
type pipe struct {
	hostlib.Stream
	closing sync.Once

	mu     sync.Mutex
	stdin  io.WriteCloser // nil while the program does not run
	closed bool
}

// connect has c's program read and write the pipe.
func (p *pipe) connect(c *child) {
	p.Remote = c.command.Args[0]
	p.Refuse(errNotRunning)
	c.pipe, c.stdio.Out, c.stdio.Input = p, p, p.setStdin
	if c.Keep {
		c.Grace, c.Occupies = hostlib.ResumeTime, "program "+c.command.Keep
	}
}

// Write takes the program's output, and waits while the app is behind.
func (p *pipe) Write(data []byte) (int, error) {
	p.Deliver(context.Background(), data)
	return len(data), nil
}

func (p *pipe) setStdin(stdin io.WriteCloser) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.stdin = stdin
	switch {
	case stdin == nil:
		p.Refuse(errNotRunning)
	case p.closed:
		stdin.Close()
	default:
		p.SendTo(hostlib.WriterSink(stdin))
	}
}

// closeStdin gives the program the end of its input, once it has taken what was written.
func (p *pipe) closeStdin(ctx context.Context) {
	p.closing.Do(func() {
		p.CloseWrites()
		go func() {
			p.Flush(ctx, math.MaxInt64)
			p.mu.Lock()
			defer p.mu.Unlock()
			if p.closed = true; p.stdin != nil {
				p.stdin.Close()
			}
		}()
	})
}
