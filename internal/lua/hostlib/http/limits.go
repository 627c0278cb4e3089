package http

import (
	"errors"
	"io"
	"net/http"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"golang.org/x/sync/semaphore"
)

const (
	// Bodies up to smallBody are bounded by the number of connections; larger ones share maxBodies.
	smallBody = 16 << 10
	maxBodies = 64 << 20
	// stallTimeout is how long a client may neither send nor take what is due.
	stallTimeout = 30 * time.Second
	bodyTimeout  = 10 * time.Minute
	writeChunk   = 32 << 10
)

// socketDeadline is in the machine's time, which is the only one that a socket knows.
func socketDeadline(d time.Duration) time.Time { return clock.System{}.Now().Add(d) }

// requestBody is a body in memory, and its share of the host's space for bodies.
type requestBody struct {
	space    *semaphore.Weighted
	text     strings.Builder
	reserved int64
}

// read returns nil, or the refusal to send.
func (b *requestBody) read(w http.ResponseWriter, r *http.Request) reply {
	if r.ContentLength == 0 {
		return nil
	}
	control := http.NewResponseController(w)
	refuse := func(status int, text string) reply {
		w.Header().Set("Connection", "close")
		_ = control.SetReadDeadline(socketDeadline(time.Second))
		return refusal(status, text)
	}
	if r.ContentLength > maxBody {
		return tooLarge(r.Body)
	}
	source := pacedReader{http.MaxBytesReader(w, r.Body, maxBody), control, socketDeadline(bodyTimeout)}
	buffer := make([]byte, 4<<10)
	_, err := io.CopyBuffer(&b.text, io.LimitReader(source, smallBody+1), buffer)
	if err == nil && b.text.Len() > smallBody {
		if !b.reserve(r) {
			return refuse(http.StatusServiceUnavailable, "too many large requests at once")
		}
		_, err = io.CopyBuffer(&b.text, source, buffer)
	}
	_, past := errors.AsType[*http.MaxBytesError](err)
	switch {
	case past:
		return tooLarge(r.Body)
	case errors.Is(err, os.ErrDeadlineExceeded):
		return refuse(http.StatusRequestTimeout, "the request's body came too slowly")
	case err != nil:
		return refuse(http.StatusBadRequest, "the request's body is incomplete")
	}
	_ = control.SetReadDeadline(time.Time{})
	return nil
}

// tooLarge answers at once, and then discards the rest of the body for a while. Many clients read
// nothing until they have sent it all, and a connection that closes before that shows them no cause.
func tooLarge(body io.Reader) reply {
	const text = "the request's body is past the limit of 16 MiB\n"
	return func(w http.ResponseWriter) {
		control := http.NewResponseController(w)
		_ = control.EnableFullDuplex()
		w.Header().Set("Connection", "close")
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		w.Header().Set("Content-Length", strconv.Itoa(len(text)))
		w.WriteHeader(http.StatusRequestEntityTooLarge)
		_, _ = io.WriteString(w, text)
		_ = control.Flush()
		_ = control.SetReadDeadline(socketDeadline(stallTimeout))
		_, _ = io.Copy(io.Discard, body)
	}
}

// reserve takes all the space that the body may need at once, so that two bodies never wait for each other.
func (b *requestBody) reserve(r *http.Request) bool {
	size := r.ContentLength
	if size < 0 {
		size = maxBody
	}
	ctx, cancel := clock.WithTimeout(r.Context(), clock.System{}, stallTimeout)
	defer cancel()
	if b.space.Acquire(ctx, size) != nil {
		return false
	}
	b.reserved = size
	b.text.Grow(max(0, int(r.ContentLength)-b.text.Len()))
	return true
}

func (b *requestBody) release() {
	if b.reserved > 0 {
		b.space.Release(b.reserved)
	}
}

// pacedReader gives up on a client that stalls, or is not done by end.
type pacedReader struct {
	body    io.Reader
	control *http.ResponseController
	end     time.Time
}

func (r pacedReader) Read(p []byte) (int, error) {
	deadline := socketDeadline(stallTimeout)
	if deadline.After(r.end) {
		deadline = r.end
	}
	_ = r.control.SetReadDeadline(deadline)
	return r.body.Read(p)
}

// pacedWriter gives up on a client that stalls, however long the whole response takes.
type pacedWriter struct {
	http.ResponseWriter
	control *http.ResponseController
}

func (w pacedWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w pacedWriter) WriteHeader(status int) {
	_ = w.control.SetWriteDeadline(socketDeadline(stallTimeout))
	w.ResponseWriter.WriteHeader(status)
}

func (w pacedWriter) Write(p []byte) (int, error) { return inChunks(w, p, w.ResponseWriter.Write) }

func (w pacedWriter) WriteString(s string) (int, error) {
	return inChunks(w, s, func(chunk string) (int, error) { return io.WriteString(w.ResponseWriter, chunk) })
}

func inChunks[T string | []byte](w pacedWriter, data T, write func(T) (int, error)) (written int, err error) {
	for written < len(data) && err == nil {
		_ = w.control.SetWriteDeadline(socketDeadline(stallTimeout))
		var n int
		n, err = write(data[written:min(len(data), written+writeChunk)])
		written += n
	}
	return written, err
}
