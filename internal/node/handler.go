package node

import (
	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release/catalog"
	"github.com/luat-go/luat-go/internal/wire"
)

// handler is the node as the mesh sees it.
type handler Node

// Frame implements mesh.Handler.
func (h *handler) Frame(from string, kind byte, payload []byte) {
	n := (*Node)(h)
	var err error
	switch kind {
	case protocol.KindAnnouncement:
		var news catalog.Announcement
		if news, err = wire.Unmarshal[catalog.Announcement](payload); err == nil {
			err = n.hear(from, news)
		}
	case protocol.KindHave:
		n.supply.offeredBy(from)
	case protocol.KindActor, protocol.KindShared:
		// Both protocols repair a loss, so a frame that comes too early can be dropped.
		r := n.runner.Load()
		if _, stranger := n.strangers.Load(from); r == nil || stranger {
			return
		}
		if kind == protocol.KindActor {
			err = r.system.Receive(from, payload)
		} else {
			err = r.shared.Receive(from, payload)
		}
	}
	if err == nil {
		return
	}
	if count := n.refusals.Add(1); count <= 20 || count&(count-1) == 0 {
		n.log.Warn("refused what a peer sent", "peer", from, "error", err, "refusals", count)
	}
}

// LinkUp implements mesh.Handler.
func (h *handler) LinkUp(neighbour mesh.Neighbour) {
	if !neighbour.Client {
		h.mesh.Send(neighbour.ID, protocol.KindAnnouncement, mesh.Urgent, wire.Marshal(h.catalog.Announcement()))
		h.supply.offeredBy("")
	}
}

// MembersChanged implements mesh.Handler.
func (h *handler) MembersChanged(changed []mesh.Member, gone []string) {
	h.meeting.Lock()
	defer h.meeting.Unlock()
	if r := h.runner.Load(); r != nil {
		r.meet(changed, gone)
	}
}

// Cloned implements mesh.Handler.
func (h *handler) Cloned() { h.stop(ErrCloned) }

// meet tells the app's actors and shared data of its other nodes.
func (r *runner) meet(changed []mesh.Member, gone []string) {
	for _, member := range changed {
		if member.App == r.app {
			r.strangers.Delete(member.ID)
			version, _ := crdt.ParseVersion(member.Version) // none until the app runs there
			r.system.Meet(actor.Peer{
				Node: actor.Node{ID: member.ID, Name: member.Name}, Version: version, Exports: member.Exports, Connected: member.Online,
			})
		} else if member.App != "" {
			r.strangers.Store(member.ID, true)
			// It may have run this app before, and may again, so what waits for it stays.
			if known := r.system.Info(member.ID); known.ID == member.ID {
				r.system.Meet(actor.Peer{Node: known.Node})
			}
		}
	}
	for _, id := range gone {
		r.strangers.Delete(id)
		r.system.Forget(id)
	}
	r.shared.SetPartners(r.mesh.Partners(r.app))
}
