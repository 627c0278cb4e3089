package catalog

import (
	"cmp"
	"io"
	"slices"

	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/storage/blob"
)

// Announcement is signed releases and revocations. The receiver verifies each, and passes on what was new to it.
type Announcement struct {
	Revocations []byte   `msgpack:"Revocations"`
	Releases    [][]byte `msgpack:"Releases"`
	// Blobs are the changed files of a small release, which spare the receiver a round trip.
	Blobs [][]byte `msgpack:"Blobs"`
	// Root is the node at which a new release enters the fleet. It picks the tree along which that spreads.
	Root string `msgpack:"Root,omitempty"`
}

// inlineLimit bounds the files that are sent with a release's announcement.
const inlineLimit = 24 << 10

// Announce returns the announcement of a release. If little has changed since previous, which may be nil, it includes those files.
func Announce(r *release.Release, bundle *release.Bundle, previous *release.Content) Announcement {
	announcement := Announcement{Releases: [][]byte{r.Raw}}
	had := map[blob.Hash]bool{}
	for _, file := range cmp.Or(previous, &release.Content{}).Files {
		had[file.Hash] = true
	}
	changed, size := []blob.Hash{bundle.Hash}, bundle.Target().IndexSize
	for _, file := range bundle.Content.Files {
		if !had[file.Hash] {
			had[file.Hash], changed, size = true, append(changed, file.Hash), size+file.Size
		}
	}
	if size > inlineLimit {
		return announcement
	}
	for _, hash := range changed {
		var data []byte
		if file, _, err := bundle.Open(hash); err == nil {
			data, _ = io.ReadAll(io.LimitReader(file, inlineLimit))
			_ = file.Close()
		}
		// A file that cannot be read now, or has been edited, is fetched or fails in the usual way.
		if blob.Sum(data) != hash {
			return Announcement{Releases: announcement.Releases}
		}
		announcement.Blobs = append(announcement.Blobs, data)
	}
	return announcement
}

// Vouched returns those of blobs that the newest release of some app names: its index, which must come first, and its files.
func (c *Catalog) Vouched(blobs [][]byte) (app string, vouched [][]byte) {
	if len(blobs) == 0 || len(blobs[0]) > inlineLimit {
		return "", nil
	}
	index, apps := blob.Sum(blobs[0]), c.Apps()
	at := slices.IndexFunc(apps, func(app string) bool { return c.Release(app).Content == index })
	if at < 0 {
		return "", nil
	}
	return apps[at], NamedBy(index, blobs)
}

// NamedBy returns those of blobs that belong to the release with that index, which must come first.
func NamedBy(index blob.Hash, blobs [][]byte) (vouched [][]byte) {
	if len(blobs) == 0 || len(blobs[0]) > inlineLimit || blob.Sum(blobs[0]) != index {
		return nil
	}
	content, err := release.ParseContent(blobs[0])
	if err != nil {
		return nil
	}
	named := map[blob.Hash]bool{index: true}
	for _, file := range content.Files {
		named[file.Hash] = true
	}
	for _, data := range blobs {
		if len(data) <= inlineLimit && named[blob.Sum(data)] {
			vouched = append(vouched, data)
		}
	}
	return vouched
}
