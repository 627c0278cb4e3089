package store

import (
	"bufio"
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"strconv"
	"testing"
	"time"

	"github.com/luat-go/luat-go/internal/storage/blob"
)

const writerDir = "LUAT_TEST_STORE_WRITER"

func TestMain(m *testing.M) {
	if dir := os.Getenv(writerDir); dir != "" {
		writeUntilKilled(dir)
	}
	os.Exit(m.Run())
}

// stateAt is now inline and now in a file of its own.
func stateAt(step int) []byte { return random(byte(step), maxInline-1+step%3) }

func writeUntilKilled(dir string) {
	s := must(Open(dir))
	step, _ := strconv.Atoi(string(must(s.Get("step"))))
	for {
		step++
		text := []byte(strconv.Itoa(step))
		s.PutBlob(text)
		check(s.Commit(map[string][]byte{"step": text, "state": stateAt(step)}))
		fmt.Println(step)
	}
}

func TestAKillLeavesOneWholeCommit(t *testing.T) {
	dir, rng := t.TempDir(), rand.New(rand.NewPCG(1, 2))
	for range 20 {
		writer := exec.Command(must(os.Executable()))
		writer.Env = append(os.Environ(), writerDir+"="+dir)
		lines := bufio.NewScanner(must(writer.StdoutPipe()))
		check(writer.Start())
		if !lines.Scan() {
			t.Fatal(writer.Wait())
		}
		time.AfterFunc(time.Duration(rng.IntN(10_000))*time.Microsecond, func() { _ = writer.Process.Kill() })
		promised := lines.Text()
		for lines.Scan() {
			promised = lines.Text()
		}
		_ = writer.Wait()

		s := must(Open(dir))
		text := must(s.Get("step"))
		step, _ := strconv.Atoi(string(text))
		if step < must(strconv.Atoi(promised)) || !bytes.Equal(must(s.Get("state")), stateAt(step)) || !s.Has(blob.Sum(text)) {
			t.Fatalf("step %s was committed, and step %d is not whole; notice %q", promised, step, s.Notice())
		}
		check(s.Close())
	}
}
