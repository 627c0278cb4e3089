package hostlib

import "io"

// Sink is where a Stream's writes go. The Stream makes one call at a time.
type Sink interface {
	// Send waits until all of data has left. After an error the stream refuses writes, until it has another Sink.
	Send(data string) error
}

// quickSink is a Sink that a turn can write to by itself, which spares it waking a goroutine.
type quickSink interface {
	// trySend returns how much of data has left without waiting.
	trySend(data string) int
}

// QuickMessageSink is the same for a Sink of messages.
type QuickMessageSink interface {
	// TrySend reports whether it has taken the whole message, without waiting.
	TrySend(message string) bool
}

// writerSink is the Sink of an io.Writer.
type writerSink struct {
	io.Writer
	quick func(string) int
}

// WriterSink returns the Sink that writes to w. If w is a file or a socket, it must be in non-blocking mode.
func WriterSink(w io.Writer) Sink { return &writerSink{w, quickWriter(w)} }

func (w *writerSink) Send(data string) error {
	_, err := io.WriteString(w.Writer, data)
	return Cause(err)
}

func (w *writerSink) trySend(data string) int { return w.quick(data) }

func writeNothing(string) int { return 0 }
