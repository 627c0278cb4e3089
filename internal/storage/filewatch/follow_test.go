package filewatch

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"time"
)

func check(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func save(path string) error {
	return errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte("x"), 0o600))
}

// reports says whether Await returns by itself within limit.
func reports(t *testing.T, w *Watcher, limit time.Duration) bool {
	ctx, cancel := context.WithTimeout(t.Context(), limit)
	defer cancel()
	w.Await(ctx)
	return ctx.Err() == nil
}

// settle goes round as a caller does, until nothing is reported.
func settle(t *testing.T, w *Watcher, paths ...string) {
	t.Helper()
	for range 5 {
		if w.Follow(paths); !reports(t, w, 5*savePause) && len(w.changes) == 0 {
			return
		}
	}
	t.Fatal("it reports changes while nothing changes")
}

func watching(t *testing.T, root string, paths ...string) *Watcher {
	t.Helper()
	w, err := New(root, slog.New(slog.DiscardHandler))
	check(t, err)
	t.Cleanup(w.Close)
	settle(t, w, paths...)
	return w
}

func TestSavesAreSeenAfterFoldersAndLinksAreReplaced(t *testing.T) {
	paths := []string{"lib/text/word.lua", "www", "www/more", "www/more/a", "www/latest", "more", "more/a"}
	for name, c := range map[string]struct {
		replace func(dir string) error
		saved   string
	}{
		"nothing": {func(string) error { return nil }, "v1/more/a"},
		"a folder by a rename": {func(dir string) error {
			return errors.Join(os.Rename(dir+"/v1/lib", dir+"/v1/old"), os.Rename(dir+"/v2/lib", dir+"/v1/lib"))
		}, "v1/lib/text/word.lua"},
		"a folder by a new one": {func(dir string) error {
			return errors.Join(os.RemoveAll(dir+"/v1/lib"), save(dir+"/v1/lib/text/word.lua"))
		}, "v1/lib/text/word.lua"},
		"the root": {func(dir string) error {
			return errors.Join(os.Rename(dir+"/v1", dir+"/v0"), os.Rename(dir+"/v2", dir+"/v1"))
		}, "v1/lib/text/word.lua"},
		"the link to the root": {func(dir string) error {
			return errors.Join(os.Symlink("v2", dir+"/next"), os.Rename(dir+"/next", dir+"/current"))
		}, "v2/lib/text/word.lua"},
		"a link by one to nothing yet": {func(dir string) error { return os.Symlink("../photo", dir+"/v1/www/latest") }, "v1/photo"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			check(t, save(dir+"/v1/lib/text/word.lua"), save(dir+"/v2/lib/text/word.lua"), save(dir+"/v1/www/b"), save(dir+"/v1/more/a"),
				os.Symlink("../more", dir+"/v1/www/more"), os.Symlink("v1", dir+"/current"))
			w := watching(t, dir+"/current", paths...)
			check(t, c.replace(dir))
			if name != "nothing" && !reports(t, w, time.Minute) {
				t.Fatal("the replacement was not seen")
			}
			settle(t, w, paths...)
			check(t, save(filepath.Join(dir, c.saved)))
			if !reports(t, w, time.Minute) {
				t.Fatal("the save was not seen")
			}
		})
	}
}

// keepWriting appends to a file, which it opens anew each time, until stop is called.
func keepWriting(t *testing.T, path string) (stop func()) {
	add := func() {
		file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
		if err == nil {
			_, err = file.Write(make([]byte, copyBlock))
			err = errors.Join(err, file.Close())
		}
		if err != nil {
			t.Error(err)
		}
	}
	add()
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan struct{})
	go func() {
		defer close(done)
		for tick := time.Tick(2 * savePause); ctx.Err() == nil; <-tick {
			add()
		}
	}()
	stop = func() { cancel(); <-done }
	t.Cleanup(stop)
	return stop
}

func TestACopyIsReportedAtItsEndAndHidesNoEdit(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	check(t, save(dir+"/app.lua"), save(dir+"/clip"))
	w := watching(t, dir, "app.lua", "clip")
	stop := keepWriting(t, dir+"/clip")
	if reports(t, w, patience+10*savePause) {
		t.Fatal("a part of the file was reported")
	}
	check(t, save(dir+"/app.lua"))
	if !reports(t, w, time.Minute) || !w.Unfinished("clip") || w.Unfinished("app.lua") || w.Premature() {
		t.Fatal("the edit was not reported apart from the copy")
	}
	stop()
	if !reports(t, w, time.Minute) || w.Unfinished("clip") {
		t.Fatal("the end of the copy was not reported")
	}
}

func TestACopyIntoAFolderThatIsNotWatchedYetIsWaitedFor(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	w := watching(t, dir, "app.lua")
	check(t, os.Mkdir(dir+"/media", 0o700))
	stop := keepWriting(t, dir+"/media/clip")
	if !w.Unfinished("media/clip") || !w.Premature() {
		t.Fatal("the file counts as whole")
	}
	stop()
	if !reports(t, w, time.Minute) {
		t.Fatal("the end of the copy was not reported")
	}
}

func TestAStalledCopyIsUnfinishedUntilItIsClosed(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("needs Linux, which tells whether a file is open for writing")
	}
	t.Parallel()
	dir := t.TempDir()
	w := watching(t, dir, "clip")
	file, err := os.Create(dir + "/clip")
	check(t, err)
	stalled := time.Now().Add(-stallPause / 6)
	check(t, os.Chtimes(file.Name(), stalled, stalled))
	if reports(t, w, 10*savePause) {
		t.Fatal("an open file was reported")
	}
	check(t, file.Close())
	if !reports(t, w, stallPause/2) {
		t.Fatal("its closing was not reported")
	}
}
