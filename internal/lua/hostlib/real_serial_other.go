//go:build !linux

package hostlib

import (
	"io"

	"go.bug.st/serial"
)

func openSerial(path string, mode *serial.Mode) (io.ReadWriteCloser, error) {
	return serial.Open(path, mode)
}
