package blob

import "testing"

func TestHashText(t *testing.T) {
	const abc = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"
	h := Sum([]byte("abc"))
	if parsed, ok := Parse(abc); !ok || parsed != h || h.String() != abc || h.Short() != abc[:12] {
		t.Errorf("got %s, %s", h, h.Short())
	}
	for _, text := range []string{"", abc[2:], abc + "00", "x" + abc[1:]} {
		if _, ok := Parse(text); ok {
			t.Errorf("parsed %q", text)
		}
	}
}
