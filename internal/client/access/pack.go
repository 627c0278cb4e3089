package access

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/storage/home"
)

// Packing holds the choices of Pack, which mean what they do in client.Publishing.
type Packing struct{ New, Force bool }

// Packed describes a release that was signed with nobody in reach.
type Packed struct {
	// Follows is the release that it was planned on, or nil. Unchanged says that it is that very one.
	Follows   *release.Release
	Unchanged bool
	// Unapplied says that this home has packed Follows, and has not seen it in the fleet.
	Unapplied bool
	Warnings  []string
}

// Pack signs the release of a bundle on top of the newest that the home remembers, and gives it to save.
func Pack(ctx context.Context, o Options, bundle *release.Bundle, choices Packing, save func(*release.Release) error) (Packed, error) {
	askOwnNodes(ctx, o)
	config, fleet, err := o.ClientConfig()
	if err == nil {
		err = MayPublish(fleet)
	}
	if err != nil {
		return Packed{}, err
	}
	app := bundle.Content.App
	base, unapplied := decodeMemory(fleet.Releases(app)).base(fleet, bundle)
	current := base.release(fleet)
	switch {
	case current == nil && !choices.New:
		return Packed{}, fault.Inputf("this home has seen no release of %q to follow; run `luat-go status` with a node in reach first, "+
			"or add --new if the fleet has no such app", app)
	case current != nil && base.Content == nil && current.Content != bundle.Hash && !choices.Force:
		return Packed{}, fault.Inputf("this home has seen %s %s, but not its migrations and exports; "+
			"run `luat-go status` with a node in reach first, or add --force to leave those unchecked", app, current.Version)
	}
	options := release.Options{
		By: config.Membership.Byline(config.Author), At: time.Now().Unix(), Revocations: config.Revocations, Progress: base.progress(), Force: choices.Force, Unheard: true,
	}
	plan, err := release.Publish(current, base.Content, bundle, options)
	if err != nil {
		return Packed{}, fault.Input(errors.New(strings.ReplaceAll(err.Error(), "luat-go publish --force", "luat-go pack --force")))
	}
	packed, signed := Packed{current, plan.Unchanged, unapplied, release.MissingDowns(base.Content, bundle.Content)}, current
	if !plan.Unchanged {
		if signed, err = release.Sign(plan.Manifest, config.Membership); err != nil {
			return Packed{}, fault.Input(err)
		}
	}
	if err := save(signed); err != nil || plan.Unchanged {
		return packed, err
	}
	return packed, HomeError(updateMemory(fleet, app, func(m *memory) { m.Packed = remembered{Manifest: signed.Raw, Content: withoutFiles(bundle.Content)} }))
}

// base returns the release that bundle is to follow. That is the last pack, so that a fleet which this home never reaches takes
// one after another, unless the fleet has gone another way, or bundle has a lower version and so gives that pack up.
func (m memory) base(fleet *home.Fleet, bundle *release.Bundle) (base remembered, packed bool) {
	seen, last := m.Seen.release(fleet), m.Packed.release(fleet)
	if last == nil || bundle.Content.Version.Compare(last.Version) < 0 || seen != nil && last.Follows(seen, m.Seen.progress()) != nil {
		return m.Seen, false
	}
	return m.Packed, true
}

// askOwnNodes has the home remember what its running nodes have only just heard.
func askOwnNodes(ctx context.Context, o Options) {
	fleet, err := o.Open()
	if err != nil || len(fleet.LocalAddrs()) == 0 {
		return
	}
	o.NoMDNS = true
	if connection, err := Connect(ctx, o); err == nil {
		connection.Close()
	}
}
