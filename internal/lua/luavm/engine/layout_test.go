package engine

import (
	"strings"
	"testing"
)

func TestAnotherLayoutIsAnError(t *testing.T) {
	if err := CheckLayout(); err != nil {
		t.Fatal(err)
	}
	type moved struct {
		reg          *registry
		currentFrame *callFrame
		stack        any
	}
	for name, L := range map[string]any{
		"fields are gone":   &struct{}{},
		"fields have moved": &moved{&registry{}, &callFrame{}, nil},
	} {
		if err := checkLayout(L); err == nil || !strings.Contains(err.Error(), "pin v1.1.2 in go.mod") {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
