package hostlib

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"syscall"

	"go.bug.st/serial"
)

// OpenSerial implements Machine.
func (*Real) OpenSerial(path string, mode SerialMode) (io.ReadWriteCloser, error) {
	settings := &serial.Mode{BaudRate: mode.Baud, DataBits: mode.Bits, Parity: serial.Parity(slices.Index(Parities, mode.Parity))}
	if mode.Stop == 2 {
		settings.StopBits = serial.TwoStopBits
	}
	port, err := openSerial(path, settings)
	if err == nil {
		return port, nil
	}
	if errors.Is(err, syscall.EISDIR) || errors.Is(err, syscall.ENOTTY) {
		return nil, errors.New("it is not a serial port; luat.lines reads a file or a pipe")
	}
	// Rights and settings may be refused only because the device is on its way in or out.
	return nil, fmt.Errorf("%w: %w", ErrUnavailable, err)
}
