package console

import (
	"encoding/json"
	"errors"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"unicode/utf8"
)

func FuzzTextStaysText(f *testing.F) {
	for _, seed := range []string{"plain", "a\nb\r\x1b[2J", "\u009b\u202e\u2028\x7f", "\xff\x9b", `"\`, "日本"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var encoded strings.Builder
		if err := WriteJSON(&encoded, text); err != nil {
			t.Fatal(err)
		}
		flat := strings.NewReplacer("\n", "", "\t", "").Replace(Block(text))
		for _, shown := range []string{Line(text), Word(text), flat, strings.TrimSuffix(encoded.String(), "\n")} {
			if !utf8.ValidString(shown) || strings.ContainsFunc(shown, isControl) {
				t.Fatalf("%q is shown as %q", text, shown)
			}
		}
		var back string
		if err := json.Unmarshal([]byte(encoded.String()), &back); err != nil || utf8.ValidString(text) && back != text {
			t.Fatalf("%q reads back as %q, %v", text, back, err)
		}
	})
}

func TestLineSpellsControlsOut(t *testing.T) {
	if got, want := Line("é\n\x1b\u009b\u202e\xff"), `é\n\x1b\u009b\u202e\xff`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestTableAlignsWideTextAndDropsEmptyColumns(t *testing.T) {
	var out strings.Builder
	Open(&out).Print(Table([]string{"A", "NONE", "B", "C"}, []Row{
		{{Red, "日本"}, {}, {}, {Text: "x"}},
		{{Text: "a\n"}, {}, {Text: "b"}, {}},
	})...)
	if want := "A     B  C\n日本     x\na\\n   b\n"; out.String() != want {
		t.Errorf("got\n%s\nwant\n%s", &out, want)
	}
}

func TestLogIsALineAndItsTraceback(t *testing.T) {
	var out strings.Builder
	log := slog.New(NewTextHandler(Open(&out), slog.LevelInfo)).With("node", "pi")
	log.Debug("hidden")
	log.WithGroup("g").Error("it\nfailed", "error", errors.New(`no "x"`), "empty", "", "none", nil, "n", 0,
		"traceback", "stack traceback:\n\tapp.lua:1:\x1b\n")
	log.Info("next")
	lines := strings.Split(out.String(), "\n")
	const stamp = len("2006-01-02 15:04:05.000 ")
	if len(lines) != 5 || lines[0][stamp:] != `ERROR it\nfailed node=pi g.error="no \"x\"" g.n=0` ||
		lines[1] != "    stack traceback:" || lines[2] != `      app.lua:1:\x1b` || lines[3][stamp:] != "INFO  next node=pi" {
		t.Errorf("got\n%s", &out)
	}
}

func TestLiveRedrawsInPlaceWithinTheScreen(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		live := NewLive(Screen{Writer: &out, Colour: true, Size: func() (int, int) { return 6, 3 }})
		show := func(rows ...Row) { live.Show(func(int) []Row { return rows }) }
		show(Text(Red, "too long"), Text(Plain, "b"), Text(Plain, "too low"))
		synctest.Wait()
		show(Text(Plain, "skipped"))
		show(Text(Plain, "last"))
		time.Sleep(5 * idlePeriod)
		live.Close()
		if want := "\r\x1b[31mtoo …\x1b[0m\x1b[K\nb\x1b[K\n\x1b[J" + "\r\x1b[2Alast\x1b[K\n\x1b[J"; out.String() != want {
			t.Errorf("got %q, want %q", &out, want)
		}
	})
}
