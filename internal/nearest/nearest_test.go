package nearest

import "testing"

func TestHint(t *testing.T) {
	choices := []string{"add", "status", "teardown", "pi"}
	for typed, want := range map[string]string{
		"stauts":   `; did you mean "status"?`,
		"tearDown": `; did you mean "teardown"?`,
		"ad":       `; did you mean "add"?`,
		"po":       `; did you mean "pi"?`,
		"zebra":    `; choose from "add", "status", "teardown", "pi"`,
	} {
		if got := Hint(typed, choices); got != want {
			t.Errorf("%s: got %s", typed, got)
		}
	}
}

func TestSlipLeavesOrdinaryWordsAlone(t *testing.T) {
	choices := []string{"init", "ready", "health", "state", "teardown", "migrations", "updateMessage"}
	for typed, want := range map[string]string{
		"tearDown": "teardown", "update_message": "updateMessage", "inti": "init", "migration": "migrations", "helth": "health",
		"read": "", "status": "", "start": "", "update": "", "init": "",
	} {
		if got := Slip(typed, choices); got != want {
			t.Errorf("%s: got %q", typed, got)
		}
	}
}
