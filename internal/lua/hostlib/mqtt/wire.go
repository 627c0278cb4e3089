package mqtt

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"net"
	"os"
	"slices"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
)

const (
	// silenceLimit leaves a ping 15 s to be answered. Paho looks every 5 s whether one is due.
	silenceLimit = keepAlive + 20*time.Second
	writeChunk   = 16 << 10
	// maxPacket holds the longest topic, and a payload that is too long by a byte at least.
	maxPacket = maxPayload + math.MaxUint16 + 5
	// maxLength is the most that the length of a packet can say (2.2.3).
	maxLength = 1<<28 - 1
)

var (
	errSilent  = errors.New("the broker does not answer")
	errNotMQTT = errors.New("the server does not speak MQTT; check the port and tls")
	// errEnded stands for net.ErrClosed, at which Paho would stop reading but keep its other goroutines.
	errEnded = errors.New("the connection has ended")
)

// wire is the socket as Paho sees it. It keeps one large message from ending every connection, as the broker
// would send it again each time: it cuts one that is past the limit, and takes any bytes, not only a ping's answer, as a sign of life.
type wire struct {
	net.Conn
	in      *bufio.Reader
	header  []byte        // what Paho has yet to read of the present packet's
	body    int           // and of its body
	excess  int           // what follows that
	writing chan struct{} // a lock; waiting for a mutex would stop a spec's simulated time
}

func newWire(socket net.Conn) *wire {
	w := &wire{Conn: socket, writing: make(chan struct{}, 1)}
	w.in = bufio.NewReader(readerFunc(w.receive))
	return w
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

func (w *wire) expectLife() { _ = w.SetReadDeadline(clock.System{}.Now().Add(silenceLimit)) }

func (w *wire) receive(p []byte) (int, error) {
	w.expectLife()
	n, err := w.Conn.Read(p)
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		err = errSilent
	case errors.Is(err, net.ErrClosed):
		err = errEnded
	}
	return n, err
}

func (w *wire) Read(p []byte) (n int, err error) {
	if len(w.header) == 0 && w.body == 0 {
		if err := w.nextPacket(); err != nil {
			return 0, err
		}
	}
	if len(w.header) > 0 {
		n = copy(p, w.header)
		w.header = w.header[n:]
		return n, nil
	}
	n, err = w.in.Read(p[:min(len(p), w.body)])
	w.body -= n
	return n, err
}

func (w *wire) nextPacket() error {
	if _, err := io.CopyN(io.Discard, w.in, int64(w.excess)); err != nil {
		return err
	}
	kind, err := w.in.ReadByte()
	if err != nil {
		return err
	}
	length, err := binary.ReadUvarint(w.in)
	if err != nil {
		return err
	}
	if length > maxLength {
		return errNotMQTT
	}
	w.body = min(int(length), maxPacket)
	w.header, w.excess = binary.AppendUvarint([]byte{kind}, uint64(w.body)), int(length)-w.body
	return nil
}

// Write takes one whole packet. Paho sends pings from a goroutine of their own.
func (w *wire) Write(p []byte) (written int, err error) {
	w.writing <- struct{}{}
	defer func() { <-w.writing }()
	for chunk := range slices.Chunk(p, writeChunk) {
		if written > 0 {
			w.expectLife()
		}
		n, err := w.Conn.Write(chunk)
		if written += n; err != nil {
			return written, err
		}
	}
	return written, nil
}
