package home

import (
	"cmp"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"

	"github.com/luat-go/luat-go/internal/wire"
)

const namingFile = "name"

// naming is how the node in a folder was last named. It has no Name in a folder that has no such record.
type naming struct {
	Name string `msgpack:"Name"`
	// Number is 1 for the first node that takes the host's name, 2 for the second, and 0 for one that was given its name.
	Number int `msgpack:"Number"`
	// Pinned are the names by which units start this node, whatever the host is called by now.
	Pinned []string `msgpack:"Pinned,omitempty"`
}

func readNaming(dir string) naming {
	data, _ := readSealed(filepath.Join(dir, namingFile)) // what cannot be read does not decode
	record, _ := wire.Unmarshal[naming](data)
	return record
}

func (d *NodeDir) naming() naming { return readNaming(d.Dir) }

func (d *NodeDir) saveNaming(record naming) {
	was := d.naming()
	if record.Pinned = was.Pinned; slices.Contains(was.Pinned, record.Name) {
		record.Number = was.Number
	}
	if record.Name != was.Name || record.Number != was.Number {
		_ = writeNaming(d.Dir, record) // A full disk must not stop a node.
	}
}

func writeNaming(dir string, record naming) error {
	return writeDurably(filepath.Join(dir, namingFile), seal(namingFile, wire.Marshal(record)))
}

// PinName returns a name by which Claim will always give the node that it gives now without one.
// That is the host's name, unless another node has it or the home cannot be written.
func (f *Fleet) PinName() string { return f.pinName(hostName()) }

func (f *Fleet) pinName(host string) string {
	all := f.nodeFolders()
	folder := all.unnamed(host, 1, f.Name())
	was, dir := all[folder], f.path(nodesDir, folder)
	for _, name := range []string{host, cmp.Or(was.Name, folder)} {
		record := naming{Name: cmp.Or(was.Name, name), Number: 1, Pinned: was.Pinned}
		if !slices.Contains(was.Pinned, name) {
			record.Pinned = append(slices.Clip(was.Pinned), name)
		}
		leadsTo := all.named(name)
		if _, taken := all[leadsTo]; taken && leadsTo != folder {
			continue
		}
		saved := os.MkdirAll(dir, dirMode) == nil && writeNaming(dir, record) == nil
		if saved || leadsTo == folder {
			return name
		}
	}
	return folder
}

// nodeFolders holds the naming of each node that has a record, or has run, by its folder.
type nodeFolders map[string]naming

func (f *Fleet) nodeFolders() nodeFolders {
	entries, _ := os.ReadDir(f.path(nodesDir)) // No folder, no nodes.
	folders := nodeFolders{}
	for _, entry := range entries {
		dir := f.path(nodesDir, entry.Name())
		if record := readNaming(dir); record.Name != "" || hasRun(dir) {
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
	if renamed := all.matching(func(_ string, r naming) bool { return r.Name == name || slices.Contains(r.Pinned, name) }); !exists && len(renamed) > 0 {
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
		return r.Number == 1 || r.Name == "" && (!hasFirst || !numberSuffix.MatchString(folder))
	})
	if slices.Contains(firsts, folderName(fleetName)) {
		firsts = []string{folderName(fleetName)}
	}
	if len(firsts) == 1 {
		if record, exists := all[numbered(firsts[0], n)]; exists && record.Name == "" {
			return numbered(firsts[0], n)
		}
	}
	return folderName(name)
}
