package client

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/record"
	"github.com/luat-go/luat-go/internal/release/upgrade"
	"github.com/luat-go/luat-go/internal/storage/binaries"
	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/wire"
)

// BinaryFile is a luat-go binary on this machine.
type BinaryFile struct {
	upgrade.Binary
	Path string
}

type offeredBinaries struct {
	files []BinaryFile
	// changed gives why a file can no longer be served.
	changed chan error
}

// path is empty for any other file, and for a nil o.
func (o *offeredBinaries) path(hash blob.Hash) string {
	if o != nil {
		if at := slices.IndexFunc(o.files, func(f BinaryFile) bool { return f.Hash == hash }); at >= 0 {
			return o.files[at].Path
		}
	}
	return ""
}

func (o *offeredBinaries) verify(hash blob.Hash) error {
	sum, err := binaries.Sum(o.path(hash))
	if err == nil && sum == hash {
		return nil
	}
	err = fmt.Errorf("%s has changed since the upgrade began, and no node runs the changed file; upgrade again", o.path(hash))
	select {
	case o.changed <- err:
	default:
	}
	return err
}

// Upgrading says how to upgrade.
type Upgrading struct {
	// Selectors pick the nodes; with none it is all of them, also those that join later.
	Selectors []string
	// Rollback allows a lower version, and Force another store format.
	Rollback, Force bool
	// Timeout bounds the wait. By default it ends when no node has moved for a while.
	Timeout  time.Duration
	Progress func(Upgrade)
}

// Upgrade has nodes take the binary for their platform, or with no files go back to the one before. The files are of one
// version, and one for each platform. It returns when each node in reach has passed probation or stays behind.
func (c *Client) Upgrade(ctx context.Context, files []BinaryFile, how Upgrading) (Upgrade, error) {
	targets, err := c.Targets(ctx, how.Selectors...)
	if err != nil {
		return Upgrade{}, err
	}
	set, err := c.Sync(ctx)
	if err != nil {
		return Upgrade{}, err
	}
	// A fleet-wide order replaces those for single nodes.
	keys := []record.Key{{Kind: upgrade.Kind}}
	if len(targets) == 0 {
		for _, r := range set.List(upgrade.Kind, "") {
			keys = append(keys, r.Key)
		}
		keys, targets = slices.Compact(keys), c.Members()
	} else {
		keys = nil
		for i, member := range targets {
			if !member.Online {
				return Upgrade{}, fault.Unreachablef("%s is offline, and no other node would keep its binary; upgrade it when it is back, or upgrade all nodes", labels(targets)[i])
			}
			keys = append(keys, record.Key{Kind: upgrade.Kind, Node: member.ID})
		}
	}
	p := upgradePlan{set: set, keys: keys, targets: targets, statuses: c.statuses(ctx, targets), how: how}
	order := upgrade.Order{Force: how.Force, Source: c.mesh.ID()}
	var changes []record.Change
	if len(files) == 0 {
		changes, err = p.back(order)
	} else if order, err = p.forward(order, files); err == nil {
		changes = p.changes(order)
	}
	if err != nil {
		return Upgrade{}, err
	}
	offered := &offeredBinaries{files, make(chan error, 1)}
	c.offered.binaries.Store(offered)
	if _, err := c.write(ctx, changes, targets); err != nil {
		return Upgrade{}, err
	}
	f := upgradeFollower{Client: c, set: set, order: order, targets: targets, how: how}
	for _, member := range targets {
		f.followed = append(f.followed, upgrade.OrderFor(set, member.ID).ID)
	}
	return f.follow(ctx, offered.changed)
}

// upgradePlan checks an upgrade against the fleet, and makes its records.
type upgradePlan struct {
	set      *record.Set
	keys     []record.Key // the first is the fleet's, unless nodes were selected
	targets  []mesh.Member
	statuses []protocol.Status
	how      Upgrading
}

// inForce returns the order that the record of key has, or that it would be put over.
func (p upgradePlan) inForce(key record.Key) upgrade.Order { return upgrade.OrderFor(p.set, key.Node) }

// forward fills in an order with the binaries that some node can use.
func (p upgradePlan) forward(order upgrade.Order, files []BinaryFile) (upgrade.Order, error) {
	for _, file := range files {
		if slices.ContainsFunc(p.targets, func(m mesh.Member) bool { return m.Platform == file.Platform }) {
			order.Binaries = append(order.Binaries, file.Binary)
		}
	}
	version := files[0].Version
	order.Replaces = version
	var reasons []string
	for _, status := range p.statuses {
		at := slices.IndexFunc(order.Binaries, func(b upgrade.Binary) bool { return b.Platform == status.Runtime.Platform() })
		switch own := status.Ability; {
		case status.State == protocol.Offline:
		case status.Runtime.IsZero():
			reasons = append(reasons, status.Name+": "+tooOldToUpgrade)
		case own.Cannot != "":
			reasons = append(reasons, status.Name+": "+own.Cannot)
		case at < 0:
			reasons = append(reasons, fmt.Sprintf("%s: no binary for %s was given", status.Name, status.Runtime.Platform()))
		case order.Binaries[at].Store < own.Store:
			return order, fault.Inputf("luat-go %s cannot read the store of %s, which has format %d", version, status.Name, own.Store)
		case order.Binaries[at].Store > own.Store && !p.how.Force:
			return order, fault.Inputf("luat-go %s has another store format than %s, so there is no way back once it has served; "+
				"take a backup, and add --force", version, status.Name)
		case upgrade.Compare(version, status.Runtime.Version) < 0 && !p.how.Rollback:
			return order, fault.Inputf("%s runs luat-go %s, which is newer than %s; add --rollback to go back to it", status.Name, status.Runtime.Version, version)
		default:
			order.Replaces = higher(order.Replaces, status.Runtime.Version)
		}
	}
	if len(reasons) == len(p.targets) || len(order.Binaries) == 0 {
		return order, fault.Inputf("no node can take luat-go %s, so nothing has changed\n%s", version, strings.Join(reasons, "\n"))
	}
	if p.how.Rollback {
		for _, key := range p.keys {
			order.Replaces = higher(order.Replaces, p.inForce(key).Replaces) // for the nodes that are away
		}
	}
	return order, nil
}

func higher(a, b string) string { return slices.MaxFunc([]string{a, b}, upgrade.Compare) }

func (p upgradePlan) changes(order upgrade.Order) (changes []record.Change) {
	for _, key := range p.keys {
		if key.Node != "" && len(p.how.Selectors) == 0 {
			changes = append(changes, record.Change{Key: key, Deleted: true})
		} else {
			changes = append(changes, record.Change{Key: key, Value: wire.Marshal(order)})
		}
	}
	return changes
}

// back undoes the orders for the highest version. With none in force, a node may still run one whose
// publisher has been revoked, or that an earlier rollback has not undone.
func (p upgradePlan) back(order upgrade.Order) (changes []record.Change, err error) {
	for _, key := range p.keys {
		if version := p.inForce(key).Version(); version != "" {
			order.Replaces = higher(cmp.Or(order.Replaces, version), version)
		}
	}
	ordered := order.Replaces != ""
	for _, status := range p.statuses {
		goneBack := status.Upgrade.Stage == upgrade.Done || status.Upgrade.Stage == upgrade.Probation
		if version := status.Runtime.Version; !ordered && status.Ability.Kept && !goneBack {
			order.Replaces = higher(cmp.Or(order.Replaces, version), version)
		}
	}
	for _, key := range p.keys {
		if order.Replaces != "" && (!ordered || p.inForce(key).Version() == order.Replaces) {
			changes = append(changes, record.Change{Key: key, Value: wire.Marshal(order)})
		}
	}
	if len(changes) == 0 {
		return nil, fault.Inputf("there is no upgrade to go back from; give the binary to go back to: `luat-go upgrade --rollback PATH`")
	}
	return changes, nil
}
