package node

import (
	"sync/atomic"

	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release/catalog"
	"github.com/luat-go/luat-go/internal/wire"
)

// handler is the node as the mesh sees it.
type handler struct {
	*gossip
	refusals atomic.Int64
}

// Frame implements mesh.Handler.
func (h *handler) Frame(from string, kind byte, payload []byte) {
	var err error
	switch kind {
	case protocol.KindAnnouncement:
		var announcement catalog.Announcement
		announcement, err = wire.Unmarshal[catalog.Announcement](payload)
		if err == nil {
			err = h.hear(from, announcement)
		}
	case protocol.KindHave:
		h.fetcher.offeredBy(from)
	case protocol.KindActor, protocol.KindShared:
		// Both protocols repair a loss, so a frame that comes too early can be dropped.
		in := h.instance.Load()
		if in == nil {
			return
		}
		if _, stranger := in.strangers.Load(from); stranger {
			return
		}
		if kind == protocol.KindActor {
			err = in.system.Receive(from, payload)
		} else {
			err = in.shared.Receive(from, payload)
		}
	}
	if err == nil {
		return
	}
	count := h.refusals.Add(1)
	if count <= 20 || count&(count-1) == 0 {
		h.log.Warn("refused what a peer sent", "peer", from, "error", err, "refusals", count)
	}
}

// LinkUp implements mesh.Handler.
func (h *handler) LinkUp(neighbour mesh.Neighbour) {
	if !neighbour.Client {
		h.records.noteMet()
		h.mesh.Send(neighbour.ID, protocol.KindAnnouncement, mesh.Urgent, wire.Marshal(h.catalog.Announcement()))
		h.fetcher.offeredBy("")
	}
}

// MembersChanged implements mesh.Handler.
func (h *handler) MembersChanged(changed []mesh.Member, gone []string) {
	if in := h.instance.Load(); in != nil {
		in.meeting.Lock()
		defer in.meeting.Unlock()
		in.meet(changed, gone)
	}
}

// Cloned implements mesh.Handler.
func (h *handler) Cloned() { h.stop(ErrCloned) }
