package faults

import (
	"cmp"
	"context"
	"io"
	"time"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/release/catalog"
	"github.com/luat-go/luat-go/internal/release/transfer"
	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/trust"
	"github.com/luat-go/luat-go/internal/wire"
)

// revoke cuts the rogue publisher off. From then on, it has the rogue try to outbid the owner.
func (p *publishers) revoke() {
	via, other := p.anyone(), p.anyone()
	p.commands.Go(func() {
		if !p.revoking.Swap(true) {
			_ = p.tryToRevoke(via) // it is tried again after healing
		}
		if p.isRevoked.Load() {
			p.linkAsRevoked(other)
			p.offerAsMember("the revoked publisher offers a huge version and epoch", other, revoked, func(m release.Manifest, _ *release.Release) []byte {
				m.Generation, m.Revocations, m.Epoch = 0, nil, 1<<60
				return must(release.Sign(m, p.rogue)).Raw
			})
		}
	})
}

func (p *publishers) tryToRevoke(via *member) error {
	p.story.note("revoke the rogue publisher through %s", via.Name())
	p.audit.setBack()
	p.audit.doubtSigners()
	err := p.command("revoke", nil, via, func(c *client.Client) (client.Rollout, error) {
		// Through a node that knows no release, there is nothing to sign again.
		_, _, unknown := c.History(p.ctx, appName)
		err := c.Revoke(p.ctx, p.Owner, []string{p.rogue.Grant.ID})
		if err == nil {
			_, err = c.Review(p.ctx)
		}
		return client.Rollout{}, cmp.Or(err, unknown)
	})
	p.isRevoked.Store(err == nil)
	return err
}

// linkAsRevoked has the revoked publisher try to link to a node, which must refuse if it knew of the revocation throughout.
func (p *publishers) linkAsRevoked(via *member) {
	knows := func() (knew bool, losses int) {
		p.audit.locked(func() { n := p.audit.nodes[via.Name()]; knew, losses = n.knewRevocation, n.losses })
		return knew, losses
	}
	knew, losses := knows()
	if !knew {
		return
	}
	config := p.host(via)
	config.Membership = p.rogue
	if c, err := p.Connect(p.ctx, config); err == nil {
		c.Close()
		if _, now := knows(); now == losses {
			p.story.violate("revocation", "%s let the revoked publisher in", via.Name())
		}
	}
}

// forge has a member offer code that no publisher of the fleet signed.
func (p *publishers) forge() {
	type forgery struct {
		what string
		make func(release.Manifest, *release.Release) []byte
	}
	f, via := pick(p.simulation,
		forgery{"signed by another fleet's owner", func(m release.Manifest, _ *release.Release) []byte {
			return envelope(m, must(trust.NewFleet("simulated")).Membership())
		}},
		forgery{"signed with its own key", func(m release.Manifest, _ *release.Release) []byte {
			pretender := *p.Invite("pretender", trust.Member)
			pretender.Grant.Role = trust.Publisher
			return envelope(m, &pretender)
		}},
		forgery{"under the signature of another", func(m release.Manifest, genuine *release.Release) []byte {
			signed := must(wire.Unmarshal[trust.Signed](genuine.Raw))
			signed.Message = wire.Marshal(m)
			return wire.Marshal(signed)
		}},
		forgery{"that is genuine, with other files", func(_ release.Manifest, genuine *release.Release) []byte { return genuine.Raw }},
	), p.anyone()
	p.commands.Go(func() { p.offerAsMember("a member offers a release "+f.what, via, nobody, f.make) })
}

func envelope(m release.Manifest, as *trust.Membership) []byte {
	return wire.Marshal(must(as.Sign("release", wire.Marshal(m))))
}

// offerAsMember joins as a member, and offers via a release that would outrank the one that it knows.
func (p *publishers) offerAsMember(what string, via *member, by signer, sign func(release.Manifest, *release.Release) []byte) {
	n := via.Node()
	if n == nil || n.Known(appName) == nil {
		return
	}
	p.story.note("%s, to %s", what, via.Name())
	genuine := n.Known(appName)
	e := p.build(recipe{minor: 9999, signer: by}.after([]*edition{p.audit.edition(genuine.Content.String())}))
	manifest := genuine.Manifest
	manifest.Target, manifest.Waves = e.Target(), nil
	announcement := catalog.Announce(&release.Release{Raw: sign(manifest, genuine)}, e.Bundle, nil)

	var blobs transfer.Server
	place := p.host(via)
	client := must(mesh.New(mesh.Config{
		Membership: p.Invite("smuggler", trust.Member), Key: trust.NewKey(), Client: true, Network: place.Network, Hints: place.Hints,
		Methods: map[string]mesh.Method{protocol.MethodBlobs: func(_ context.Context, call mesh.Call) ([]byte, error) {
			return blobs.Serve(wrongFiles{e.Bundle}, call.Payload)
		}},
	}))
	client.Start()
	defer client.Close()
	ctx, cancel := context.WithTimeout(p.ctx, time.Second)
	defer cancel()
	if client.Settled(ctx) == nil {
		_ = client.Stream(ctx, n.ID(), protocol.MethodOffer, wire.Marshal(announcement), func([]byte) error { return nil }) // a refusal is the aim
		<-ctx.Done()
	}
}

// wrongFiles claims to have every file, and gives its own recipe.lua for those that it lacks.
type wrongFiles struct{ *release.Bundle }

func (f wrongFiles) OpenBlob(hash blob.Hash) (io.ReadSeekCloser, int64, error) {
	if file, size, err := f.Open(hash); err == nil {
		return file, size, nil
	}
	entry, _ := f.Content.File("recipe.lua")
	return f.Open(entry.Hash)
}
