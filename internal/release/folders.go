package release

import (
	"fmt"
	"path"
	"strings"

	"github.com/luat-go/luat-go/internal/storage/blob"
)

// Folder is the files that lie under one path of a release, at any depth.
type Folder []File

// Folder returns the folder at a clean path, or at ".". It is empty if the release has none.
func (c *Content) Folder(name string) Folder {
	if name == "." {
		return c.Files
	}
	first, _ := c.search(name + "/")
	end, _ := c.search(name + string(rune('/'+1)))
	return c.Files[first:end]
}

// Folders returns every folder of the release.
func (c *Content) Folders() (all []Folder) {
	seen := map[string]bool{}
	for _, file := range c.Files {
		for name := path.Dir(file.Path); !seen[name]; name = path.Dir(name) {
			seen[name] = true
			all = append(all, c.Folder(name))
		}
	}
	return all
}

// Hash is the same in every release in which the folder has the same files.
func (f Folder) Hash() blob.Hash {
	var listing strings.Builder
	for _, file := range f {
		fmt.Fprintf(&listing, "%q %s %t\n", file.Path, file.Hash, file.Executable)
	}
	return blob.Sum([]byte(listing.String()))
}
