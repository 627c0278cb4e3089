package client

import (
	"context"
	"maps"
	"slices"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/record"
)

// Targets is Select, and also knows of the tags that nodes were given while they were away.
func (r *Records) Targets(ctx context.Context, selectors ...string) ([]mesh.Member, error) {
	if len(selectors) == 0 {
		return nil, nil
	}
	set, err := r.Sync(ctx)
	if err != nil {
		return nil, err
	}
	members := r.nodes.Members()
	for i, member := range members {
		if !member.Online {
			members[i].Tags = set.Tags(member.ID, member.Tags)
		}
	}
	return pick(members, selectors, everyMatch)
}

// Tag sets tags on nodes, over those that they were started with. An empty value removes a tag.
func (r *Records) Tag(ctx context.Context, nodes []mesh.Member, tags map[string]string) (Delivery, error) {
	var changes []record.Change
	for _, key := range slices.Sorted(maps.Keys(tags)) {
		if err := CheckKey(key); err != nil {
			return Delivery{}, err
		}
		if len(tags[key]) > maxKey || !isPrintable(tags[key]) {
			return Delivery{}, fault.Inputf("the value of the tag %q must be at most %d bytes of characters that print", key, maxKey)
		}
		for _, member := range nodes {
			changes = append(changes, record.Change{Key: record.Key{Kind: record.Tag, Node: member.ID, Name: key}, Value: []byte(tags[key])})
		}
	}
	if _, err := r.Sync(ctx); err != nil {
		return Delivery{}, err
	}
	delivery, err := r.write(ctx, changes, nodes)
	if err == nil {
		r.awaitTags(ctx, nodes, tags)
	}
	return delivery, err
}

// awaitTags gives the list of members a moment to show the tags, so that the next command can select by them.
func (r *Records) awaitTags(ctx context.Context, nodes []mesh.Member, tags map[string]string) {
	ctx, cancel := clock.WithTimeout(ctx, r.nodes.clock, answerLimit)
	defer cancel()
	stale := func(m mesh.Member) bool {
		return m.Online && !m.Old() && slices.ContainsFunc(nodes, func(node mesh.Member) bool { return node.ID == m.ID }) &&
			slices.ContainsFunc(slices.Collect(maps.Keys(tags)), func(key string) bool { return m.Tags[key] != tags[key] })
	}
	for members, changed := r.nodes.members(); slices.ContainsFunc(members, stale); members, changed = r.nodes.members() {
		select {
		case <-changed:
		case <-ctx.Done():
			return
		}
	}
}

// Pin keeps nodes on the releases that they run, or lets them go. Only a node in reach can be
// pinned, since one that returns hears of the newest release first.
func (r *Records) Pin(ctx context.Context, nodes []mesh.Member, pinned bool) (Delivery, error) {
	if old := slices.DeleteFunc(slices.Clone(nodes), func(m mesh.Member) bool { return !m.Old() }); pinned && len(old) > 0 {
		return Delivery{}, allTooOld(old)
	}
	if _, err := r.Sync(ctx); err != nil {
		return Delivery{}, err
	}
	var changes []record.Change
	for i, member := range nodes {
		switch {
		case pinned && !member.Online:
			return Delivery{}, fault.Unreachablef("%s is offline, and would hear of a release before the pin; pin it when it is back", labels(nodes)[i])
		case pinned && member.Version == "":
			return Delivery{}, fault.Inputf("%s runs no release to stay on", labels(nodes)[i])
		case pinned || member.App != "":
			changes = append(changes, record.Change{Key: record.Key{Kind: record.Pin, App: member.App, Node: member.ID}, Deleted: !pinned})
		}
	}
	delivery, err := r.write(ctx, changes, nodes)
	if err == nil && pinned && len(delivery.Away) > 0 {
		err = fault.Unreachablef("%s did not confirm the pin, and may update before it gets that; run the command again", ListNames(delivery.Away))
	}
	return delivery, err
}
