package crdt_test

import (
	"cmp"
	"encoding/json"
	"reflect"
	"testing"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/wire"
)

func version(text string) crdt.Version {
	parsed, err := crdt.ParseVersion(text)
	if err != nil {
		panic(err)
	}
	return parsed
}

func TestVersionsAsPeopleWriteThem(t *testing.T) {
	for text, want := range map[string]string{
		"v1.2": "1.2.0", "1.0": "1.0.0", "3": "3.0.0", "2026.01.05": "2026.1.5", " 1.0.0\n": "1.0.0",
		"1.0.0+build.7": "1.0.0", "2.0.0-rc.1+x": "2.0.0-rc.1",
	} {
		if got := version(text); got != version(want) || got.String() != want {
			t.Errorf("%q reads as %s, want %s", text, got, want)
		}
	}
	for _, text := range []string{"", "1.0.0.0", "-1", "1.0.0-", "99999999999999999999.0.0"} {
		if got, err := crdt.ParseVersion(text); err == nil {
			t.Errorf("%q reads as %s", text, got)
		}
	}
}

func TestVersionsAreTotallyOrdered(t *testing.T) {
	rising := []string{"0.0.0", "0.0.1", "0.9.0", "0.10.0", "1.0.0-2", "1.0.0-10", "1.0.0-a", "1.0.0-a.1", "1.0.0-b", "1.0.0", "2.0.0"}
	for i, a := range rising {
		for j, b := range rising {
			if got := version(a).Compare(version(b)); got != cmp.Compare(i, j) {
				t.Errorf("%s compared with %s = %d", a, b, got)
			}
		}
	}
}

func TestVersionSurvivesEncoding(t *testing.T) {
	type record struct {
		Plain    crdt.Version   `msgpack:"Plain"`
		Optional *crdt.Version  `msgpack:"Optional"`
		List     []crdt.Version `msgpack:"List"`
		Order    crdt.Order     `msgpack:"Order"`
	}
	rc := version("2.0.0-rc.1")
	for _, want := range []record{{}, {rc, &rc, []crdt.Version{{}, rc}, crdt.Order{Version: rc}}} {
		if got, err := wire.Unmarshal[record](wire.Marshal(want)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("wire gives %+v, %v; want %+v", got, err, want)
		}
		var got record
		text, _ := json.Marshal(want)
		if err := json.Unmarshal(text, &got); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("JSON gives %+v, %v; want %+v", got, err, want)
		}
	}
}

func FuzzParseVersion(f *testing.F) {
	f.Add("v1.02-rc.1+b")
	f.Fuzz(func(t *testing.T, text string) {
		if parsed, err := crdt.ParseVersion(text); err == nil && version(parsed.String()) != parsed {
			t.Errorf("%q does not read back", parsed)
		}
	})
}
