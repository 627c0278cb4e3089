package store

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// Format is the number of the format that Open writes.
const Format = format

// Copy makes a store in the new folder to, which has what the closed store in from has. They share the large blobs, which never change.
func Copy(from, to string) error {
	for _, name := range []string{databaseFile, journalFile, valuesDir, marksDir, blobsDir} {
		duplicate := copyFile
		if name == blobsDir {
			duplicate = os.Link
		}
		err := filepath.WalkDir(filepath.Join(from, name), func(path string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() {
				return unlessAbsent(err)
			}
			inside, err := filepath.Rel(from, path)
			if err == nil {
				err = os.MkdirAll(filepath.Dir(filepath.Join(to, inside)), dirMode)
			}
			if err != nil {
				return err
			}
			return duplicate(path, filepath.Join(to, inside))
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func copyFile(from, to string) error {
	source, err := os.Open(from)
	if err != nil {
		return err
	}
	defer source.Close()
	target, err := os.OpenFile(to, os.O_WRONLY|os.O_CREATE|os.O_EXCL, fileMode)
	if err != nil {
		return err
	}
	_, err = io.Copy(target, source)
	return errors.Join(err, target.Close())
}
