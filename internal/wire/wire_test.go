package wire

import (
	"bytes"
	"encoding/binary"
	"errors"
	"reflect"
	"strings"
	"testing"
	"time"
)

type sample struct {
	Name  string            `msgpack:"Name"`
	Sizes []int64           `msgpack:"Sizes"`
	Tags  map[string]string `msgpack:"Tags"`
	Blob  []byte            `msgpack:"Blob"`
	Ratio float64           `msgpack:"Ratio"`
	When  time.Time         `msgpack:"When"`
}

func TestRecordsSurviveAndOlderReadersSkipNewFields(t *testing.T) {
	want := sample{strings.Repeat("n", 70000), []int64{-1, 200, 1 << 40}, map[string]string{"a": "b"}, make([]byte, 300), 0.5, time.Unix(9, 0)}
	got, err := Unmarshal[sample](Marshal(want))
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("the record changed: %v", err)
	}
	older, err := Unmarshal[struct {
		Renamed float64 `msgpack:"Ratio"`
	}](Marshal(want))
	if err != nil || older.Renamed != 0.5 {
		t.Fatalf("got %v, %v", older, err)
	}
}

func TestAFieldMustNameItsKey(t *testing.T) {
	type inner struct{ Untagged int }
	type outer struct {
		Items map[string][]*inner `msgpack:"items"`
	}
	for name, use := range map[string]func(){
		"Marshal":   func() { Marshal(outer{}) },
		"Unmarshal": func() { _, _ = Unmarshal[outer]([]byte{0x80}) },
	} {
		func() {
			defer func() {
				if cause, _ := recover().(string); !strings.Contains(cause, "inner.Untagged needs a msgpack tag") {
					t.Errorf("%s: got %q", name, cause)
				}
			}()
			use()
		}()
	}
}

func TestLiesAboutSizeAreRefused(t *testing.T) {
	for name, data := range map[string][]byte{
		"empty":      nil,
		"huge bytes": {0xc6, 0xff, 0xff, 0xff, 0xff},
		"huge array": {0xdd, 0xff, 0xff, 0xff, 0xff},
		"deep":       append(bytes.Repeat([]byte{0x91}, 100000), 0),
		"stray":      {0x80, 0},
		"reserved":   {0xc1},
	} {
		if _, err := Unmarshal[sample](data); !errors.Is(err, ErrMalformed) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestReaderReportsACutFrame(t *testing.T) {
	frame := AppendBytes(binary.AppendUvarint(nil, 300), "text")
	whole := NewReader(frame)
	if whole.Uint() != 300 || whole.Text() != "text" || whole.Err() != nil {
		t.Fatal("the fields changed")
	}
	for size := range len(frame) {
		cut := NewReader(frame[:size])
		cut.Uint()
		if cut.Text() != "" || cut.Err() == nil {
			t.Errorf("%d bytes passed as a whole frame", size)
		}
	}
}

func FuzzUnmarshal(f *testing.F) {
	f.Add(Marshal(sample{Name: "x", Sizes: []int64{1}, Blob: []byte{1}}))
	f.Fuzz(func(t *testing.T, data []byte) {
		if record, err := Unmarshal[sample](data); err == nil {
			if err := Check(Marshal(record), recordDepth); err != nil {
				t.Fatal(err)
			}
		}
	})
}
