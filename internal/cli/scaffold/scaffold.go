// Package scaffold writes the first files of an app: its source, a spec, and what an editor needs to know the API.
package scaffold

import (
	"bytes"
	"cmp"
	"embed"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"unicode"

	"github.com/luat-go/luat-go/internal/fault"
)

//go:embed all:template
var template embed.FS

const (
	maxName = 64
	appFile = "app.lua"
)

// Outcome lists files by their slash-separated paths in the folder.
type Outcome struct {
	Created []string `json:"created"`
	// Kept are those that were there already.
	Kept []string `json:"kept"`
}

// Write makes dir and adds the files that it lacks. It overwrites nothing. The sample spec fits
// only the sample app, so a folder that has an app gets just the editor's files.
func Write(dir string) (Outcome, error) {
	outcome := Outcome{Created: []string{}, Kept: []string{}}
	absolute, err := filepath.Abs(dir)
	if err != nil {
		return outcome, err
	}
	if info, err := os.Stat(dir); err == nil && !info.IsDir() {
		return outcome, fault.Inputf("%s is a file; name a folder for the app", dir)
	}
	files, _ := fs.Sub(template, "template") // the name is valid
	existing := entryIn(dir)
	err = fs.WalkDir(files, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil || entry.IsDir():
			return err
		case existing != "" && name == appFile:
			outcome.Kept = append(outcome.Kept, existing)
			return nil
		case existing != "" && strings.HasPrefix(name, "spec/"):
			return nil
		}
		content, err := fs.ReadFile(files, name)
		if err != nil {
			return err
		}
		content = bytes.ReplaceAll(content, []byte("APP_NAME"), []byte(appName(filepath.Base(absolute))))
		err = create(filepath.Join(dir, filepath.FromSlash(name)), content)
		if errors.Is(err, errTaken) {
			outcome.Kept = append(outcome.Kept, name)
			return nil
		} else if err == nil {
			outcome.Created = append(outcome.Created, name)
		}
		return err
	})
	if err != nil {
		err = fault.Inputf("%w; choose a folder that you can write in", err)
	}
	return outcome, err
}

func entryIn(dir string) string {
	for _, name := range []string{appFile, "main.lua", "init.lua"} {
		if _, err := os.Lstat(filepath.Join(dir, name)); err == nil {
			return name
		}
	}
	return ""
}

var errTaken = errors.New("the file exists")

func create(path string, content []byte) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
		return err
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if errors.Is(err, fs.ErrExist) {
		return errTaken
	} else if err != nil {
		return err
	}
	_, err = file.Write(content)
	err = cmp.Or(err, file.Close())
	if err != nil {
		// Half a file would be kept by the next try.
		_ = os.Remove(path)
	}
	return err
}

// appName keeps what needs no quoting in Lua or in a shell.
func appName(folder string) string {
	name := strings.Join(strings.FieldsFunc(folder, func(r rune) bool {
		return !unicode.In(r, unicode.Letter, unicode.Digit, unicode.Mark) && r != '_'
	}), "-")
	return cmp.Or(strings.ToValidUTF8(name[:min(len(name), maxName)], ""), "app")
}
