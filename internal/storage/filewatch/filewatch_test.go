package filewatch

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"testing"
	"time"
)

func TestEveryWayOfSavingIsSeen(t *testing.T) {
	write := func(path string) error {
		return errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte("x"), 0o600))
	}
	for name, save := range map[string]func(dir string) error{
		"in place":    func(dir string) error { return write(dir + "/app.lua") },
		"rename over": func(dir string) error { return errors.Join(write(dir+"/tmp"), os.Rename(dir+"/tmp", dir+"/app.lua")) },
		"move away first": func(dir string) error {
			return errors.Join(os.Rename(dir+"/app.lua", dir+"/app.lua~"), write(dir+"/app.lua"))
		},
		"a missing module": func(dir string) error { return write(dir + "/lib/deep/m.lua") },
		"a new asset":      func(dir string) error { return write(dir + "/assets/new.png") },
		"behind a link":    func(dir string) error { return write(dir + "/../elsewhere/real.lua") },
	} {
		t.Run(name, func(t *testing.T) {
			dir := filepath.Join(t.TempDir(), "my app")
			w, err := New(dir, slog.New(slog.DiscardHandler))
			if err := errors.Join(err, write(dir+"/app.lua"), write(dir+"/assets/a.png"), write(dir+"/../elsewhere/real.lua"),
				os.Symlink("../elsewhere/real.lua", dir+"/linked.lua")); err != nil {
				t.Fatal(err)
			}
			defer w.Close()
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			w.Follow([]string{"app.lua", "lib/deep/m.lua", "assets", "linked.lua"})
			w.Await(ctx) // the look that follows a new watch
			if err := save(dir); err != nil {
				t.Fatal(err)
			}
			if w.Await(ctx); ctx.Err() != nil {
				t.Fatal("the change was not seen")
			}
		})
	}
}
