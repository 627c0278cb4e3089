//go:build unix

package procgroup

import (
	"bytes"
	"io"
	"os"
	"os/exec"
	"testing"
	"time"
)

type slowWriter struct{ text bytes.Buffer }

func (w *slowWriter) Write(p []byte) (int, error) {
	time.Sleep(2 * quietTime)
	return w.text.Write(p)
}

func TestASlowWriterGetsAllThatAProgramWrote(t *testing.T) {
	for _, leftBehind := range []string{"", "sleep 60 &", "(sleep 0.05; yes) &"} {
		cmd, out := exec.Command("sh", "-c", "head -c 150000 /dev/zero;"+leftBehind), new(slowWriter)
		cmd.Stdout, cmd.WaitDelay = out, time.Millisecond
		exited, err := Start(cmd, nil)
		if err != nil {
			t.Fatal(err)
		}
		<-exited
		Kill(cmd.Process)
		if got := bytes.Count(out.text.Bytes(), []byte{0}); got != 150000 {
			t.Errorf("with %q left behind, the writer got %d bytes", leftBehind, got)
		}
	}
}

func TestABackgroundJobMayWriteOn(t *testing.T) {
	input, goOn, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer input.Close()
	cmd, out, released := exec.Command("sh", "-c", "(cat <&3; echo late >&2) &"), new(bytes.Buffer), make(chan struct{})
	cmd.ExtraFiles, cmd.Stdout, cmd.Stderr = []*os.File{input}, io.Discard, out
	exited, err := Start(cmd, func() { close(released) })
	if err != nil {
		t.Fatal(err)
	}
	<-exited
	goOn.Close()
	if <-released; out.String() != "late\n" {
		t.Errorf("it wrote %q", out)
	}
}
