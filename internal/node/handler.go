package node

import (
	"log/slog"
	"sync/atomic"

	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release/catalog"
	"github.com/luat-go/luat-go/internal/stack"
	"github.com/luat-go/luat-go/internal/wire"
)

// handler is the node as the mesh sees it.
type handler struct {
	*gossip
	refusals refusalLog
}

// refusalLog tells of what peers sent in vain, ever more rarely.
type refusalLog struct{ count atomic.Int64 }

func (r *refusalLog) add(log *slog.Logger, from string, err error) {
	if err == nil {
		return
	}
	count := r.count.Add(1)
	if count <= 20 || count&(count-1) == 0 {
		log.Warn("refused what a peer sent", "peer", from, "error", err, "refusals", count)
	}
}

// Frame implements mesh.Handler.
func (h *handler) Frame(from string, kind byte, payload []byte) {
	var err error
	switch kind {
	case protocol.KindAnnouncement:
		stack.Reserve()
		var announcement catalog.Announcement
		announcement, err = wire.Unmarshal[catalog.Announcement](payload)
		if err == nil {
			err = h.hear(from, announcement)
		}
	case protocol.KindHave:
		h.fetcher.offeredBy(from)
	case protocol.KindActor, protocol.KindShared, protocol.KindCoord:
		// These protocols repair a loss, so a frame that comes too early can be dropped.
		in := h.instance.Load()
		if in == nil {
			return
		}
		if _, stranger := in.strangers.Load(from); stranger {
			return
		}
		switch kind {
		case protocol.KindActor:
			err = in.system.Receive(from, payload)
		case protocol.KindShared:
			err = in.shared.Receive(from, payload)
		default:
			err = in.coord.Receive(from, payload)
		}
	}
	h.refusals.add(h.log, from, err)
}

// LinkUp implements mesh.Handler.
func (h *handler) LinkUp(neighbour mesh.Neighbour) {
	if !neighbour.Client {
		h.records.noteMet()
		if !h.upgrader.linked.Swap(true) {
			h.upgrader.wake.raise()
		}
		h.mesh.Send(neighbour.ID, protocol.KindAnnouncement, mesh.Urgent, wire.Marshal(h.catalog.Announcement()))
		h.fetcher.offeredBy("")
	}
}

// MembersChanged implements mesh.Handler.
func (h *handler) MembersChanged(changed []mesh.Member, gone []string) {
	h.signed.SetPartners(h.mesh.NewPartners())
	h.heard.raise() // waves do not wait for a node that is forgotten
	if in := h.instance.Load(); in != nil {
		in.meeting.Lock()
		defer in.meeting.Unlock()
		in.meet(changed, gone)
	}
}

// Cloned implements mesh.Handler.
func (h *handler) Cloned() { h.stop(ErrCloned) }
