package procgroup

import (
	"io"
	"os"
	"os/exec"
	"slices"
	"sync/atomic"
	"time"
)

const (
	readSize = 32 << 10
	// quietTime is how long a pipe must be idle to count as empty.
	quietTime = 50 * time.Millisecond
)

// output copies one of a program's streams to a writer. exec.Cmd would, but its WaitDelay
// also counts the time that a slow writer takes, and then discards what is still in the pipe.
type output struct {
	ours, theirs *os.File
	steps        atomic.Int64 // rises before and after each write, so it is odd during one
	done         chan struct{}
}

// forward puts a pipe in front of each of cmd's writers that is not a file.
func forward(cmd *exec.Cmd) (outputs []*output, err error) {
	for _, stream := range []*io.Writer{&cmd.Stdout, &cmd.Stderr} {
		if _, isFile := (*stream).(*os.File); isFile || *stream == nil {
			continue
		}
		o := &output{done: make(chan struct{})}
		if o.ours, o.theirs, err = os.Pipe(); err != nil {
			break
		}
		go o.copyTo(*stream)
		*stream, outputs = o.theirs, append(outputs, o)
	}
	return outputs, err
}

func (o *output) copyTo(w io.Writer) {
	defer close(o.done)
	defer o.ours.Close()
	for buffer := make([]byte, readSize); ; {
		size, err := o.ours.Read(buffer)
		if size > 0 {
			o.steps.Add(1)
			_, err = w.Write(buffer[:size])
			o.steps.Add(1)
		}
		if err != nil {
			return
		}
	}
}

// drain returns when all that an ended program wrote has been copied. It reports whether the pipe has closed too.
// A job that the program left behind may keep it open, and is waited for until the deadline.
func (o *output) drain(deadline time.Time) (closed bool) {
	// A pipe holds 16 pages, and one write may be under way.
	seen := o.steps.Load()
	enough := seen + 2*int64(16*os.Getpagesize()/readSize+1)
	for wait := max(time.Until(deadline), quietTime); ; wait = quietTime {
		select {
		case <-o.done:
			return true
		case <-time.After(wait):
		}
		now := o.steps.Load()
		if now >= enough || now == seen && now%2 == 0 {
			return false
		}
		seen = now
	}
}

// finish drains the outputs of a program that has ended, and then does with those still open as Start says.
func finish(outputs []*output, deadline time.Time, released func()) {
	open := slices.DeleteFunc(outputs, func(o *output) bool { return o.drain(deadline) })
	switch {
	case released == nil:
		for _, o := range open {
			o.ours.Close()
			<-o.done
		}
	case len(open) == 0:
		released()
	default:
		go func() {
			for _, o := range open {
				<-o.done
			}
			released()
		}()
	}
}
