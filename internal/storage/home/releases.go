package home

import (
	"bytes"
	"os"
)

const releasesDir = "releases"

// Releases returns what UpdateReleases saved for the app. A damaged file reads as empty, since the fleet can tell it again.
func (f *Fleet) Releases(app string) []byte {
	data, _ := readFile(f.path(releasesDir, folderName(app))) // What cannot be read does not unseal.
	content, _ := unseal(releasesDir, data)
	return content
}

// UpdateReleases replaces what the home remembers of the app's releases with what change makes of it.
func (f *Fleet) UpdateReleases(app string, change func(saved []byte) []byte) error {
	return f.home.locked(func() error {
		saved := f.Releases(app)
		changed := change(saved)
		if bytes.Equal(changed, saved) {
			return nil
		}
		if err := os.MkdirAll(f.path(releasesDir), dirMode); err != nil {
			return err
		}
		return writeDurably(f.path(releasesDir, folderName(app)), seal(releasesDir, changed))
	})
}
