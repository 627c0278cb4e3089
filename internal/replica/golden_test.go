package replica

import (
	"fmt"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/golden"
)

func TestFramesOfVersion1(t *testing.T) {
	for kind, name := range []string{"push", "digest", "agreed", "summary", "refill", "probe", "settle"} {
		f, err := parseFrame(golden.File(t, "frames/shared-"+name))
		if err != nil || int(f.kind) != kind+1 {
			t.Fatalf("%s reads as kind %d, %v", name, f.kind, err)
		}
		golden.Frame(t, "shared-"+name, f.encode())
	}
}

func TestSharedDataOfVersion1(t *testing.T) {
	var answer []byte
	open := func(saved []byte) *Data {
		data, err := New(Config{Replica: "reader", Send: func(_ string, frame []byte) { answer = frame }}, saved)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(data.Close)
		return data
	}
	stored, told := open(golden.File(t, "frames/shared-snapshot")), open(nil)
	tell := func(data *Data, name string) {
		if err := data.Receive("writer", golden.File(t, "frames/shared-"+name)); err != nil {
			t.Fatal(err)
		}
	}
	tell(told, "push")
	for _, data := range []*Data{stored, told} {
		got := fmt.Sprintf("%v %s %s", data.CounterValue("visits"), data.SetList("doors"), data.MapAll("prices"))
		if got != "2.5 [front] map[tea:250]" {
			t.Errorf("read as %s", got)
		}
		golden.Frame(t, "shared-snapshot", data.Snapshot())
		tell(data, "digest")
		golden.Frame(t, "shared-agreed", answer)
	}
}
