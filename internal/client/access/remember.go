package access

import (
	"context"
	"time"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/storage/home"
	"github.com/luat-go/luat-go/internal/wire"
)

// askLimit is the longest that a silent neighbour holds up the end of a command.
const askLimit = time.Second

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
}

func remember(r *release.Release, content *release.Content) remembered {
	if content != nil {
		content = new(*content)
		content.Files = nil
	}
	return remembered{r.Raw, content}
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

// RememberReleases returns a function that keeps a release in the home if it is the newest seen, and only then calls index.
// It is nil for a home that cannot pack, whose disk is spared. The owner's can, even where its service runs as a member.
func RememberReleases(fleet *home.Fleet) func(r *release.Release, index func() *release.Content) error {
	if MayPublish(fleet) != nil && !fleet.Founded() {
		return nil
	}
	return func(r *release.Release, index func() *release.Content) error {
		was := decodeMemory(fleet.Releases(r.App)).Seen
		var content *release.Content
		if seen := was.release(fleet); seen != nil {
			if seen.Content == r.Content {
				content = was.Content
			}
			if order := seen.Order().Compare(r.Order()); order > 0 || order == 0 && content != nil {
				return nil
			}
		}
		if content == nil {
			content = index()
		}
		return updateMemory(fleet, r.App, func(m *memory) {
			// Another process may have seen a newer one meanwhile.
			if seen := m.Seen.release(fleet); seen == nil || seen.Order().Compare(r.Order()) <= 0 {
				m.Seen = remember(r, content)
			}
		})
	}
}

// rememberFrom keeps the fleet's releases in the home. Once ctx has ended, it keeps only what the client knows already.
func rememberFrom(ctx context.Context, connection *client.Client, fleet *home.Fleet) {
	keep := RememberReleases(fleet)
	if keep == nil {
		return
	}
	asking, cancel := context.WithTimeout(ctx, askLimit)
	defer cancel()
	for _, r := range connection.Newest(asking) {
		// The command has done its work, and `apply` refuses what a home packs on an old release.
		_ = keep(r, func() *release.Content { return connection.Index(ctx, r) })
	}
}
