package access

import (
	"context"
	"reflect"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/storage/home"
	"github.com/luat-go/luat-go/internal/wire"
)

// memory is what a home keeps of one app, so that it can sign the next release with nobody in reach.
type memory struct {
	// Seen is the newest release that the fleet is known to have, and Packed the last one that this home has packed.
	Seen   remembered `msgpack:"Seen"`
	Packed remembered `msgpack:"Packed"`
}

type remembered struct {
	Manifest []byte `msgpack:"Manifest"`
	// Content is the index without its files, which no rule of publishing reads. It is nil if no node gave it.
	Content *release.Content `msgpack:"Content"`
	// Wave and Halt are how far its waves had come.
	Wave int    `msgpack:"Wave,omitempty"`
	Halt string `msgpack:"Halt,omitempty"`
}

func (r remembered) progress() release.Progress { return release.Progress{Wave: r.Wave, Halt: r.Halt} }

func withoutFiles(content *release.Content) *release.Content {
	if content != nil {
		content = new(*content)
		content.Files = nil
	}
	return content
}

// release returns nil if there is none.
func (r remembered) release(fleet *home.Fleet) *release.Release {
	verified, _ := release.Verify(r.Manifest, fleet.Membership().Fleet)
	return verified
}

func decodeMemory(saved []byte) memory {
	m, _ := wire.Unmarshal[memory](saved) // a home that has saved nothing remembers nothing
	return m
}

func updateMemory(fleet *home.Fleet, app string, change func(*memory)) error {
	return fleet.UpdateReleases(app, func(saved []byte) []byte {
		m := decodeMemory(saved)
		change(&m)
		return wire.Marshal(m)
	})
}

// RememberReleases returns a function that keeps a release in the home if it is the newest seen. It is nil for a home that
// cannot pack, whose disk is spared. The owner's can, even where its service runs as a member.
func RememberReleases(fleet *home.Fleet) func(release.Seen) error {
	if MayPublish(fleet) != nil && !fleet.Founded() {
		return nil
	}
	return func(seen release.Seen) error {
		was := decodeMemory(fleet.Releases(seen.App)).Seen
		now := remembered{Manifest: seen.Raw}
		switch before := was.release(fleet); {
		case before == nil:
		case before.Order().Compare(seen.Order()) > 0:
			return nil
		case before.Order() == seen.Order():
			now = was
		case before.Content == seen.Content:
			now.Content = was.Content
		}
		if now.Content == nil {
			now.Content = withoutFiles(seen.Index())
		}
		if seen.Waves != nil && now.Halt == "" && !seen.Waves.Released(now.progress()) {
			progress := seen.Progress()
			now.Wave, now.Halt = max(now.Wave, progress.Wave), progress.Halt
		}
		if reflect.DeepEqual(now, was) {
			return nil
		}
		return updateMemory(fleet, seen.App, func(m *memory) {
			// Another process may have seen a newer one meanwhile.
			if before := m.Seen.release(fleet); before == nil || before.Order().Compare(seen.Order()) <= 0 {
				m.Seen = now
			}
		})
	}
}

// rememberFrom keeps the fleet's releases in the home.
func rememberFrom(ctx context.Context, connection *client.Client, fleet *home.Fleet) {
	if keep := RememberReleases(fleet); keep != nil {
		// The command has done its work, and `apply` refuses what a home packs on an old release.
		connection.Newest(ctx, func(seen release.Seen) { _ = keep(seen) })
	}
}
