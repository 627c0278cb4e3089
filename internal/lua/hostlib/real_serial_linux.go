package hostlib

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"go.bug.st/serial"
	"golang.org/x/sys/unix"
)

// openSerial has package serial only set the port up. That package's descriptor would pass to each program
// that the app starts, cannot be read if its number is past 1023, and has a write that Close does not end.
func openSerial(path string, mode *serial.Mode) (io.ReadWriteCloser, error) {
	f, err := os.OpenFile(path, os.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK, 0)
	if errors.Is(err, fs.ErrPermission) {
		return nil, fmt.Errorf("%w; add the node's user to the device's group, which is often dialout", errors.Unwrap(err))
	} else if err != nil {
		return nil, errors.Unwrap(err)
	}
	if err = lockTerminal(f); err == nil {
		var port serial.Port
		if port, err = serial.Open(path, mode); err == nil {
			err = port.Close()
		}
	}
	if err != nil {
		f.Close()
		return nil, err
	}
	return terminal{f}, nil
}

func lockTerminal(f *os.File) error {
	var err error
	control(f, func(fd int) {
		if _, err = unix.IoctlGetTermios(fd, unix.TCGETS); err == nil && errors.Is(unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB), unix.EWOULDBLOCK) {
			err = errors.New("another program or actor has it open")
		}
	})
	return err
}

// terminal is a serial port, which reads as ended when it is unplugged.
type terminal struct{ *os.File }

func (t terminal) Read(p []byte) (int, error) {
	n, err := t.File.Read(p)
	if err != nil {
		err = ErrUnavailable
	}
	return n, err
}
