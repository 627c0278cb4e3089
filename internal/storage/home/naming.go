package home

import (
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"

	"github.com/luat-go/luat-go/internal/wire"
)

const namingFile = "name"

// naming is how the node in a folder was last named. It is zero in a folder that has no such record.
type naming struct {
	Name string `msgpack:"Name"`
	// Number is 1 for the first node that takes the host's name, 2 for the second, and 0 for one that was given its name.
	Number int `msgpack:"Number"`
}

func readNaming(dir string) naming {
	data, _ := readSealed(filepath.Join(dir, namingFile)) // what cannot be read does not decode
	record, _ := wire.Unmarshal[naming](data)
	return record
}

func (d *NodeDir) naming() naming { return readNaming(d.Dir) }

func (d *NodeDir) saveNaming(record naming) {
	if d.naming() != record {
		_ = writeDurably(filepath.Join(d.Dir, namingFile), seal(namingFile, wire.Marshal(record))) // A full disk must not stop a node.
	}
}

// nodeFolders holds the naming of each node that has a record, or has run, by its folder.
type nodeFolders map[string]naming

func (f *Fleet) nodeFolders() nodeFolders {
	entries, _ := os.ReadDir(f.path(nodesDir)) // No folder, no nodes.
	folders := nodeFolders{}
	for _, entry := range entries {
		dir := f.path(nodesDir, entry.Name())
		if record := readNaming(dir); record != (naming{}) || hasRun(dir) {
			folders[entry.Name()] = record
		}
	}
	return folders
}

func (all nodeFolders) matching(match func(folder string, record naming) bool) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(all)), func(folder string) bool { return !match(folder, all[folder]) })
}

// named returns the folder of a node that is given its name. That may be the one which a renamed host gave it.
func (all nodeFolders) named(name string) string {
	_, exists := all[folderName(name)]
	if renamed := all.matching(func(_ string, r naming) bool { return r.Name == name }); !exists && len(renamed) > 0 {
		return renamed[0]
	}
	return folderName(name)
}

var numberSuffix = regexp.MustCompile(`-\d+$`)

// unnamed returns the folder of the nth node that takes the host's name, which for it is name now.
func (all nodeFolders) unnamed(name string, n int, fleetName string) string {
	if known := all.matching(func(_ string, r naming) bool { return r.Number == n }); len(known) > 0 {
		return known[0]
	}
	if _, exists := all[folderName(name)]; exists {
		return folderName(name)
	}
	// Homes of format 1 do not say which node had the host's name. It is the one that the fleet is named after, or the only one.
	firsts := all.matching(func(folder string, r naming) bool {
		_, hasFirst := all[numberSuffix.ReplaceAllString(folder, "")]
		return r.Number == 1 || r == naming{} && (!hasFirst || !numberSuffix.MatchString(folder))
	})
	if slices.Contains(firsts, folderName(fleetName)) {
		firsts = []string{folderName(fleetName)}
	}
	if len(firsts) == 1 {
		if record, exists := all[numbered(firsts[0], n)]; exists && record == (naming{}) {
			return numbered(firsts[0], n)
		}
	}
	return folderName(name)
}
